#include "dopt/posterior/factored_covariance.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/checks.hpp"
#include "dopt/base/cholesky.hpp"

namespace dopt {

FactoredCovariance::FactoredCovariance(VectorView variances)
    : unit_(variances.size(), variances.size(), Panels::Shape::upper),
      diagonal_(Vector::Zero(Panels::padded(size()))),
      partial_sums_(Vector::Ones(diagonal_.size() + 1)),
      per_column_(Vector::Zero(diagonal_.size())),
      per_row_(Vector::Zero(diagonal_.size())) {
  diagonal_.head(size()) = variances;
  for (Index j = 0; j < size(); ++j) unit_(j, j) = 1;
}

void FactoredCovariance::assign_root(MatrixView root) {
  diagonal_.head(size()) = root.diagonal().cwiseAbs2();
  for (Index j = 0; j < size(); ++j) {
    for (Index i = 0; i <= j; ++i) unit_(i, j) = root(i, j) / root(j, j);
  }
}

// With f = Uᵀx, v = D f and α[j] = 1 + Σ_{i<j} f[i] v[i], for each column j in turn:
//   U[:,j], k ← U[:,j] - (f[j] / α[j]) k,  k + v[j] U[:,j]        D[j] ← D[j] α[j] / α[j+1]
double FactoredCovariance::update(const double* x, double* k) {
  using namespace simd;
  std::fill_n(k, diagonal_.size(), 0.0);
  const double* diagonal = diagonal_.data();
  double* alpha = partial_sums_.data();
  double leverage = 0;
  unit_.sweep(x, [&](Index first, const Panels::PerColumn& f) {
    Pack into_column[Panels::kWidth];
    Pack into_gain[Panels::kWidth];
    for (Index c = 0; c < Panels::kWidth; ++c) {
      const double v = diagonal[first + c] * f[c];
      into_column[c] = splat(-f[c] / (1 + leverage));
      into_gain[c] = splat(v);
      leverage += f[c] * v;
      alpha[first + c + 1] = 1 + leverage;
    }
    return [=](double* tile, Index i) {
      Pack gain = load(k + i);
      for (Index c = 0; c < Panels::kWidth; ++c) {
        const Pack old = load(tile + c * kLanes);
        store(tile + c * kLanes, fma(into_column[c], gain, old));
        gain = fma(into_gain[c], old, gain);
      }
      store(k + i, gain);
    };
  });
  const Index n = diagonal_.size();
  diagonal_.array() *= partial_sums_.head(n).array() / partial_sums_.tail(n).array();
  return leverage;
}

double FactoredCovariance::quadratic(const double* x) const {
  unit_.dots(x, 0, per_column_.data());
  return per_column_.cwiseProduct(diagonal_).dot(per_column_);
}

// U is upper triangular, so the last entries of U D Uᵀx need only its last columns.
void FactoredCovariance::product_tail(const double* x, VectorRef out) const {
  const Index first = size() - out.size();
  unit_.dots(x, first, per_column_.data());
#pragma omp simd
  for (Index j = first; j < size(); ++j) per_column_[j] *= diagonal_[j];
  unit_.combine(per_column_.data(), first, per_row_.data());
  out = per_row_.segment(first, out.size());
}

// Column j of U D Uᵀ combines the columns of U from j on.
void FactoredCovariance::column_tail(Index j, VectorRef out) const {
  per_column_.setZero();
  for (Index l = j; l < size(); ++l) per_column_[l] = diagonal_[l] * unit_(j, l);
  unit_.combine(per_column_.data(), j, per_row_.data());
  out = per_row_.segment(size() - out.size(), out.size());
}

void FactoredCovariance::root_corner(MatrixRef out) const {
  unit_.copy_corner(out);
  const Index first = size() - out.cols();
  for (Index j = 0; j < out.cols(); ++j) {
    const double scale = std::sqrt(diagonal_[first + j]);
#pragma omp simd
    for (Index i = 0; i <= j; ++i) out(i, j) *= scale;
  }
}

void FactoredCovariance::corner(MatrixRef out) const {
  root_corner(out);
  square_upper(out);
}

Matrix FactoredCovariance::root() const {
  Matrix out = Matrix::Zero(size(), size());
  root_corner(out);
  return out;
}

double FactoredCovariance::log_determinant() const {
  return diagonal_.head(size()).array().log().sum();
}

void FactoredCovariance::save(Snapshot& snapshot) const {
  snapshot.put("posterior.U", unit_.dense());
  snapshot.put("posterior.D", diagonal_.head(size()));
}

void FactoredCovariance::restore(const Snapshot& snapshot) {
  const Rows& unit = snapshot.get("posterior.U", size(), size());
  if ((unit.diagonal().array() != 1).any()) fail("posterior.U must have ones on its diagonal");
  unit_.assign(unit);
  diagonal_.head(size()) = snapshot.positive_vector("posterior.D", size());
}

}  // namespace dopt
