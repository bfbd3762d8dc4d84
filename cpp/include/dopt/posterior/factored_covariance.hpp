// P = U D Uᵀ with U unit upper triangular, updated in Bierman's form of Sherman-Morrison.
// D stays positive by construction, and no digits are lost to a diffuse prior.
#pragma once

#include "dopt/base/snapshot.hpp"
#include "dopt/posterior/panels.hpp"

namespace dopt {

// Vectors passed by pointer are padded as Panels asks.
class FactoredCovariance {
 public:
  // Starts from P = diag(variances), or from P = G Gᵀ with G upper triangular.
  explicit FactoredCovariance(VectorView variances);
  void assign_root(MatrixView root);

  // k = P x, then P ← P - k kᵀ / (1 + xᵀk). Returns xᵀk.
  double update(const double* x, double* k);
  void scale(double factor) { diagonal_ *= factor; }

  const Panels& unit() const { return unit_; }
  const Vector& diagonal() const { return diagonal_; }
  double quadratic(const double* x) const;  // xᵀ P x
  void variances(double* out) const { unit_.weighted_squares(diagonal_.data(), out); }
  void product_tail(const double* x, VectorRef out) const;
  void column_tail(Index j, VectorRef out) const;
  void corner(MatrixRef out) const;
  Matrix root() const;
  double log_determinant() const;

  void save(Snapshot& snapshot) const;
  void restore(const Snapshot& snapshot);

 private:
  Index size() const { return unit_.cols(); }
  void root_corner(MatrixRef out) const;

  Panels unit_;
  Vector diagonal_;
  Vector partial_sums_;
  mutable Vector per_column_;
  mutable Vector per_row_;
};

}  // namespace dopt
