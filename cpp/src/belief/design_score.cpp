#include "dopt/belief/design_score.hpp"

#include <algorithm>
#include <cmath>

namespace dopt {

DesignScore::DesignScore(const Belief& belief, const Scoring& scoring)
    : belief_(belief),
      size_(belief.n_regressors()),
      criterion_(scoring.criterion),
      share_(scoring.share),
      has_nuisance_(scoring.has_nuisance()),
      start_(size_),
      end_(size_),
      nuisance_start_(has_nuisance_ ? size_ : 0),
      nuisance_end_(nuisance_start_),
      variances_(size_),
      rows_(PlannedCovariance::Block::Zero(start_.matrix().rows(), PlannedCovariance::kBlock)),
      products_(rows_) {
  weights_.setZero(rows_.rows());
  weights_.head(size_) = relative_weights(scoring.weights);
}

void DesignScore::start(MatrixView committed) {
  copy_covariance(start_.matrix().topLeftCorner(size_, size_));
  variances_ = start_.matrix().diagonal().head(size_);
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
    nuisance_start_.learn(rows_, 1e-12 * variances_[j], products_);  // as good as knowing it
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
    for (Index r = 0; r < spreads.size() && !dense_weights_; ++r) {
      score += a_optimal ? products_.col(r).cwiseAbs2().dot(weights_) / spreads[r]
                         : std::log(share_ * spreads[r]);
    }
    if (has_nuisance_)
      score -= (share_ * nuisance_end_.learn(rows_, 1 / share_, products_)).log().sum();
  }
  if (dense_weights_)
    score = (start_.matrix() - end_.matrix()).cwiseProduct(dense_weights_->matrix()).sum();
  if (has_nuisance_) end_.matrix() -= nuisance_end_.matrix();

  for (Index first = 0, taken = 0; first < count; first += taken) {
    taken = take_block(planned, first, rows_);
    end_.multiply(rows_, products_);
    if (dense_weights_) {
      dense_weights_->multiply(products_, rows_);
    } else if (a_optimal) {
      rows_ = products_.array().colwise() * weights_.array();
    }
    if (a_optimal) end_.multiply(rows_, products_);
    gradient.middleCols(first, taken) =
        2 * share_ * products_.topLeftCorner(gradient.rows(), taken);
  }
  return score;
}

void DesignScore::second_derivatives(VectorView moves, VectorRef out) const {
  const Matrix& p = end_.matrix();
  for (Index i = 0, j = size_ - out.size(); i < out.size(); ++i, ++j) {
    const double variance = std::max(p(j, j), 0.0);
    double gain = variance;
    if (dense_weights_) {
      simd::multiply(dense_weights_->matrix(), p.col(j).data(), products_.data());
      gain = std::max(p.col(j).dot(products_.col(0)), 0.0);
    } else if (criterion_ == Criterion::a_optimal) {
      gain = p.col(j).cwiseAbs2().dot(weights_);
    }
    out[i] = gain / (1 / share_ + variance * moves[i] * moves[i]);
  }
}

}  // namespace dopt
