#include "dopt/posterior/plain_covariance.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "dopt/base/checks.hpp"
#include "dopt/base/cholesky.hpp"

namespace dopt {
namespace {

// Below this condition number, rounding is a thousand times too small to make P indefinite.
constexpr double kSafeCondition = 1e-3 / kEpsilon;

[[noreturn]] void report_indefinite() {
  throw std::domain_error(
      "P is no longer positive definite: method='sherman-morrison' has lost its digits to "
      "rounding. Use method='factored', or a less diffuse prior");
}

}  // namespace

PlainCovariance::PlainCovariance(VectorView variances)
    : matrix_(variances.size(), variances.size(), Panels::Shape::full),
      scratch_(Vector::Zero(Panels::padded(size()))),
      checked_variances_(variances),
      trial_(padded_square(size())) {
  for (Index j = 0; j < size(); ++j) matrix_(j, j) = variances[j];
}

void PlainCovariance::assign_root(MatrixView root) {
  Matrix square = root;
  square_upper(square);
  matrix_.assign(square);
  condition_ = kInfinity;
}

double PlainCovariance::update(const double* x, double* k) {
  matrix_.dots(x, 0, k);
  const Eigen::Map<const Vector> regressor(x, size());
  const Eigen::Map<const Vector> gain(k, size());
  const double leverage = regressor.dot(gain);
  if (!(leverage >= 0)) report_indefinite();
  scratch_.head(size()) = gain / std::sqrt(1 + leverage);
  const double condition = condition_ + regressor.cwiseAbs2().dot(checked_variances_);
  if (condition < kSafeCondition) {
    condition_ = condition;
  } else {
    verify_downdate(scratch_.head(size()));
  }
  matrix_.add_outer(scratch_.data(), scratch_.data(), -1);
  return leverage;
}

// Checks by factorisation that P - w wᵀ is positive definite by more than rounding.
void PlainCovariance::verify_downdate(VectorView w) {
  matrix_.copy_corner(trial_.topRows(size()));
  for (Index j = 0; j < size(); ++j) trial_.col(j).head(size()) -= w[j] * w;
  if (cholesky(trial_, size()) < size()) report_indefinite();
  for (Index j = 0; j < size(); ++j) {
    if (trial_(j, j) * trial_(j, j) <= 4 * kEpsilon * matrix_(j, j)) report_indefinite();
  }
  condition_ = 0;
  for (Index j = 0; j < size(); ++j) {
    checked_variances_[j] = matrix_(j, j);
    condition_ += matrix_(j, j) / (trial_(j, j) * trial_(j, j));
  }
}

// Past rounding errors grow with P.
void PlainCovariance::scale(double factor) {
  matrix_.scale(factor);
  checked_variances_ = (factor * checked_variances_).cwiseMin(kLargestValue);
}

double PlainCovariance::quadratic(const double* x) const {
  matrix_.dots(x, 0, scratch_.data());
  return std::max(0.0, simd::dot(x, scratch_.data(), scratch_.size()));
}

void PlainCovariance::variances(double* out) const {
  for (Index j = 0; j < size(); ++j) out[j] = matrix_(j, j);
}

void PlainCovariance::product_tail(const double* x, VectorRef out) const {
  const Index first = size() - out.size();
  matrix_.dots(x, first, scratch_.data());
  out = scratch_.segment(first, out.size());
}

void PlainCovariance::column_tail(Index j, VectorRef out) const {
  for (Index i = 0; i < out.size(); ++i) out[i] = matrix_(size() - out.size() + i, j);
}

// Reversing rows and columns turns the lower Cholesky factor into an upper root.
Matrix PlainCovariance::root() const {
  const Matrix reversed = cholesky_of(matrix_.dense().reverse());
  if (reversed.cols() < size()) report_indefinite();
  return reversed.reverse();
}

double PlainCovariance::log_determinant() const {
  return 2 * root().diagonal().array().log().sum();
}

void PlainCovariance::save(Snapshot& snapshot) const {
  snapshot.put("posterior.P", matrix_.dense());
}

void PlainCovariance::restore(const Snapshot& snapshot) {
  matrix_.assign(snapshot.get("posterior.P", size(), size()));
  condition_ = kInfinity;
}

}  // namespace dopt
