#include "dopt/posterior/covariance_corner.hpp"

#include <algorithm>

namespace dopt {
namespace {

// A downdate's error is relative to the fresh matrix, so this caps the loss at three digits.
constexpr double kMostShrinkage = 1e-3;
// Variances often collapse together. A large matrix then catches up over some steps and does not
// stall one, as long as it keeps about five digits.
constexpr double kMostPassingShrinkage = 1e-10;
constexpr Index kWorkPerStep = Index{1} << 20;  // where a column counts as size²
constexpr Index kStepsPerRenewal = 16;          // of every column in turn, so no error piles up

}  // namespace

const Matrix& CovarianceCorner::get(const Posterior& posterior) {
  if (!current_) {
    posterior.covariance_corner(matrix_);
    fresh_diagonal_ = matrix_.diagonal();
    current_ = true;
  }
  return matrix_;
}

void CovarianceCorner::follow(const Posterior& posterior) {
  if (!current_) return;
  apply_update(posterior);
  const Index size = matrix_.rows();
  const Index rows = posterior.n_rows();
  if (rows % kStepsPerRenewal == 0) renew(posterior, rows / kStepsPerRenewal % size);
  const auto shrinkage = matrix_.diagonal().array() / fresh_diagonal_.array();
  if ((shrinkage > kMostShrinkage).all()) return;

  const Index affordable = std::max<Index>(kWorkPerStep / (size * size), 1);
  current_ = affordable < size;  // else all of it is rebuilt when next needed
  if (!current_) return;
  for (Index count = 0, worst = 0; count < affordable; ++count) {
    if (shrinkage.minCoeff(&worst) > kMostShrinkage) return;
    renew(posterior, worst);
  }
  current_ = (shrinkage > kMostPassingShrinkage).all();
}

// P ← scale (P - Σ w wᵀ) - k kᵀ / s, in one pass.
void CovarianceCorner::apply_update(const Posterior& posterior) {
  const Index size = matrix_.rows();
  const Index first = posterior.n_regressors() - size;
  const Posterior::Discount& discount = posterior.last_discount();
  const double scale = discount.scale;
  const double* k = posterior.last_gain().data() + first;
  const double shrink = 1 / (1 + posterior.last_leverage());
  for (Index j = 0; j < size; ++j) {
    double* column = matrix_.col(j).data();
    for (Index r = 0; r < discount.count; ++r) {
      const double* w = &discount.downdates(first, r);
      const double factor = w[j];
#pragma omp simd
      for (Index i = 0; i < size; ++i) column[i] -= factor * w[i];
    }
    const double factor = k[j] * shrink;
#pragma omp simd
    for (Index i = 0; i < size; ++i) column[i] = scale * column[i] - factor * k[i];
  }
  fresh_diagonal_ *= scale;
}

void CovarianceCorner::renew(const Posterior& posterior, Index column) {
  const Index size = matrix_.rows();
  posterior.covariance_column_tail(posterior.n_regressors() - size + column, matrix_.col(column));
  for (Index i = 0; i < size; ++i) matrix_(column, i) = matrix_(i, column);
  fresh_diagonal_[column] = matrix_(column, column);
}

void CovarianceCorner::save(Snapshot& snapshot, const std::string& name) const {
  if (!current_) return;
  snapshot.put(name, matrix_);
  snapshot.put(name + ".fresh_diagonal", fresh_diagonal_);
}

void CovarianceCorner::restore(const Snapshot& snapshot, const std::string& name) {
  current_ = snapshot.has(name);
  if (!current_) return;
  matrix_ = snapshot.get(name, matrix_.rows(), matrix_.cols());
  fresh_diagonal_ = snapshot.positive_vector(name + ".fresh_diagonal", matrix_.rows());
}

}  // namespace dopt
