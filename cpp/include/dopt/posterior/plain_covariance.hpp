// P itself, updated by Sherman-Morrison as in the paper. Cancellation can make it indefinite,
// which is reported by std::domain_error. The interface is FactoredCovariance's.
#pragma once

#include "dopt/base/snapshot.hpp"
#include "dopt/posterior/panels.hpp"

namespace dopt {

class PlainCovariance {
 public:
  explicit PlainCovariance(VectorView variances);
  void assign_root(MatrixView root);

  double update(const double* x, double* k);
  void scale(double factor);

  double quadratic(const double* x) const;
  void variances(double* out) const;
  void product_tail(const double* x, VectorRef out) const;
  void column_tail(Index j, VectorRef out) const;
  void corner(MatrixRef out) const { matrix_.copy_corner(out); }
  Matrix root() const;
  double log_determinant() const;

  void save(Snapshot& snapshot) const;
  void restore(const Snapshot& snapshot);

 private:
  Index size() const { return matrix_.cols(); }
  void verify_downdate(VectorView w);

  Panels matrix_;
  mutable Vector scratch_;
  // Rounding errors are of the order of the variances at the last full check. `condition_`
  // estimates how far P has shrunk below them, and so when the next check is due.
  Vector checked_variances_;
  double condition_ = 0;
  Matrix trial_;
};

}  // namespace dopt
