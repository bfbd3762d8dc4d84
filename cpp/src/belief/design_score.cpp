#include "dopt/belief/design_score.hpp"

#include <algorithm>
#include <cmath>

namespace dopt {

DesignScore::DesignScore(Criterion criterion, VectorView weights, double share)
    : criterion_(criterion),
      size_(weights.size()),
      share_(share),
      has_nuisance_(criterion == Criterion::d_optimal && (weights.array() == 0).any()),
      start_(size_),
      end_(size_),
      nuisance_start_(has_nuisance_ ? size_ : 0),
      nuisance_end_(nuisance_start_),
      rows_(PlannedCovariance::Block::Zero(start_.matrix().rows(), PlannedCovariance::kBlock)),
      products_(rows_) {
  weights_.setZero(rows_.rows());
  weights_.head(size_) = relative_weights(weights);
}

void DesignScore::start(const Matrix& covariance, MatrixView committed) {
  start_.matrix().topLeftCorner(size_, size_) = covariance;
  // The downdates are on P itself; this much slack keeps it positive through their rounding.
  start_.matrix().diagonal() *= 1 + 1e-10;
  rows_.setZero();
  for (Index first = 0; first < committed.cols();) {
    first += take_block(committed, first, rows_);
    start_.learn(rows_, 1, products_);
  }
  if (!has_nuisance_) return;
  nuisance_start_ = start_;
  for (Index j = 0; j < size_; ++j) {
    if (weights_[j] == 0) continue;
    rows_.setZero();
    rows_(j, 0) = 1;
    nuisance_start_.learn(rows_, 1e-12 * covariance(j, j), products_);  // as good as knowing it
  }
}

// With P after all the rows, the gradient in row x is 2 share P W P x ("A") or 2 share P x ("D").
double DesignScore::evaluate(MatrixView planned, MatrixRef gradient) {
  const Index count = planned.cols();
  const bool a_optimal = criterion_ == Criterion::a_optimal;
  end_ = start_;
  nuisance_end_ = nuisance_start_;
  double score = 0;
  for (Index first = 0; first < count;) {
    first += take_block(planned, first, rows_);
    const auto spreads = end_.learn(rows_, 1 / share_, products_);
    for (Index r = 0; r < spreads.size(); ++r) {
      score += a_optimal ? products_.col(r).cwiseAbs2().dot(weights_) / spreads[r]
                         : std::log(share_ * spreads[r]);
    }
    if (has_nuisance_)
      score -= (share_ * nuisance_end_.learn(rows_, 1 / share_, products_)).log().sum();
  }
  if (has_nuisance_) end_.matrix() -= nuisance_end_.matrix();

  for (Index first = 0, taken = 0; first < count; first += taken) {
    taken = take_block(planned, first, rows_);
    end_.multiply(rows_, products_);
    if (a_optimal) {
      rows_ = products_.array().colwise() * weights_.array();
      end_.multiply(rows_, products_);
    }
    gradient.middleCols(first, taken) =
        2 * share_ * products_.topLeftCorner(gradient.rows(), taken);
  }
  return score;
}

void DesignScore::second_derivatives(VectorView moves, VectorRef out) const {
  const Matrix& p = end_.matrix();
  for (Index i = 0, j = size_ - out.size(); i < out.size(); ++i, ++j) {
    const double variance = std::max(p(j, j), 0.0);
    const double gain =
        criterion_ == Criterion::a_optimal ? p.col(j).cwiseAbs2().dot(weights_) : variance;
    out[i] = gain / (1 / share_ + variance * moves[i] * moves[i]);
  }
}

}  // namespace dopt
