#include "dopt/planner/design_score.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/checks.hpp"
#include "dopt/base/simd.hpp"

namespace dopt {

DesignScore::DesignScore(Criterion criterion, VectorView weights)
    : criterion_(criterion),
      weights_(Vector::Zero(simd::padded(weights.size()))),
      has_nuisance_(criterion == Criterion::d_optimal && (weights.array() == 0).any()),
      start_(Matrix::Zero(weights_.size(), weights.size())),
      end_(start_),
      nuisance_start_(has_nuisance_ ? start_ : Matrix()),
      nuisance_end_(nuisance_start_),
      gain_(weights_),
      x_(weights_) {
  check_values("weights", weights);
  if (weights.minCoeff() < 0 || weights.maxCoeff() == 0) {
    fail("weights must not be negative, nor all zero");
  }
  weights_.head(weights.size()) = weights / weights.maxCoeff();
}

void DesignScore::start(const Matrix& covariance, MatrixView committed) {
  const Index m = covariance.rows();
  start_.topRows(m) = covariance;
  // The downdates below are on P itself; this much slack keeps it positive through their rounding.
  start_.diagonal() *= 1 + 1e-10;
  for (Index k = 0; k < committed.cols(); ++k) {
    x_.head(m) = committed.col(k);
    downdate(start_, x_.data(), 1);
  }
  if (!has_nuisance_) return;
  nuisance_start_ = start_;
  for (Index j = 0; j < m; ++j) {
    if (weights_[j] == 0) continue;
    x_ = Vector::Unit(x_.size(), j);
    downdate(nuisance_start_, x_.data(), 1e12 / start_(j, j));  // as good as knowing that weight
  }
}

// k = P x, P ← P - k kᵀ / s with s = 1 / share + xᵀk. Returns s.
double DesignScore::downdate(Matrix& covariance, const double* x, double share) {
  const Index rows = covariance.rows();
  double* k = gain_.data();
  simd::multiply(covariance, x, k);
  const double s = 1 / share + std::max(simd::dot(x, k, rows), 0.0);
  const double shrink = -1 / s;
  double* column = covariance.data();
  for (Index j = 0; j < covariance.cols(); ++j, column += rows) {
    simd::add_scaled(column, shrink * k[j], k, rows, column);
  }
  return s;
}

// With P after all the rows, the gradient in row x is 2 P W P x ("A") or 2 P x ("D").
double DesignScore::evaluate(const Matrix& regressors, Index count, double share,
                             Matrix& gradient) {
  end_ = start_;
  nuisance_end_ = nuisance_start_;
  double score = 0;
  for (Index h = 0; h < count; ++h) {
    const double* x = regressors.col(h).data();
    const double s = downdate(end_, x, share);
    if (criterion_ == Criterion::a_optimal) {
      score += gain_.cwiseAbs2().dot(weights_) / s;
    } else {
      score += std::log(s / (has_nuisance_ ? downdate(nuisance_end_, x, share) : 1 / share));
    }
  }
  if (has_nuisance_) end_ -= nuisance_end_;
  for (Index h = 0; h < count; ++h) {
    simd::multiply(end_, regressors.col(h).data(), gain_.data());
    if (criterion_ == Criterion::a_optimal) {
      gain_.array() *= 2 * share * weights_.array();
      simd::multiply(end_, gain_.data(), gradient.col(h).data());
    } else {
      gradient.col(h) = 2 * share * gain_;
    }
  }
  return score;
}

void DesignScore::curvature(VectorView moves, double share, VectorRef out) const {
  for (Index i = 0, j = end_.cols() - out.size(); i < out.size(); ++i, ++j) {
    const double variance = std::max(end_(j, j), 0.0);
    const double gain =
        criterion_ == Criterion::a_optimal ? end_.col(j).cwiseAbs2().dot(weights_) : variance;
    out[i] = gain / (1 / share + variance * moves[i] * moves[i]);
  }
}

}  // namespace dopt
