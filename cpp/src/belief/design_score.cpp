#include "dopt/belief/design_score.hpp"

#include <algorithm>
#include <cmath>
#include "dopt/model/dynamics.hpp"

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

void DesignScore::standardize(const Model& model, const Domain& domain) {
  basis_ = {Standardizer(model), Vector::Zero(size_), Vector::Zero(size_), Vector::Ones(size_)};
  const Vector half_width = (domain.upper() - domain.lower()) / 2;
  const Dynamics dynamics(model);
  dynamics.hold(Vector::Ones(model.n_inputs), basis_->is_input);
  dynamics.hold(domain.lower() + half_width, basis_->offsets);
  dynamics.hold((half_width.array() > 0).select(half_width, 1.0), basis_->scales);
}

// T⁻ᵀP T⁻¹, by products with P, whose own entries have lost too many digits to the offsets.
void DesignScore::start_standardized(Basis& basis) {
  auto& [standardizer, is_input, offsets, scales] = basis;
  const Extent& extent = belief_.extent;
  for (Index j = 0; j < size_; ++j) {
    if (is_input[j] != 0) continue;
    const double scale = extent.width(j) > 0 ? extent.width(j) / 2 : 1;
    is_in_basis_ = is_in_basis_ && offsets[j] == extent.middle(j) && scales[j] == scale;
    offsets[j] = extent.middle(j);
    scales[j] = scale;
  }
  standardizer.set(offsets, scales);
  auto covariance = start_.matrix().topLeftCorner(size_, size_);
  for (Index j = 0; j < size_; ++j) {
    variances_ = Vector::Unit(size_, j);
    standardizer.solve(variances_.data());
    belief_.covariance_product(variances_, covariance.col(j));
    standardizer.solve_transposed(covariance.col(j).data());
    covariance.row(j).head(j) = covariance.col(j).head(j).transpose();
  }
  if (!is_in_basis_) change_basis(standardizer);
  is_in_basis_ = true;
}

Index DesignScore::take_rows(MatrixView rows, Index first) {
  const Index count = take_block(rows, first, rows_);
  for (Index r = 0; basis_ && r < count; ++r) basis_->standardizer.apply(rows_.col(r).data());
  return count;
}

void DesignScore::start(MatrixView committed) {
  if (basis_) {
    start_standardized(*basis_);
  } else {
    copy_covariance(start_.matrix().topLeftCorner(size_, size_));
  }
  variances_ = start_.matrix().diagonal().head(size_);
  // The downdates are on P itself; this much slack keeps it positive through their rounding.
  start_.matrix().diagonal() *= 1 + 1e-10;
  rows_.setZero();
  for (Index first = 0; first < committed.cols();) {
    first += take_rows(committed, first);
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
    first += take_rows(planned, first);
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
    taken = take_rows(planned, first);
    end_.multiply(rows_, products_);
    if (dense_weights_) {
      dense_weights_->multiply(products_, rows_);
    } else if (a_optimal) {
      rows_ = products_.array().colwise() * weights_.array();
    }
    if (a_optimal) end_.multiply(rows_, products_);
    for (Index r = 0; basis_ && r < taken; ++r)
      basis_->standardizer.apply_transposed(products_.col(r).data());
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
