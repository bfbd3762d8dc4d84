// The eigenvalues and axes of a symmetric matrix. Eigen's one-call solver allocates, so its
// reflections to tridiagonal form are kept here, and applied to one vector at a time.
#pragma once

#include "dopt/base/types.hpp"

namespace dopt {

class Eigenbasis {
 public:
  explicit Eigenbasis(Index size);

  // Of factor × A, whose entries should be of the order of 1.
  void compute(MatrixView a, double factor);
  const Vector& values() const { return values_; }  // rising

  // v ← Vᵀv and v ← V v, where the columns of V are the axes.
  void to_axes(VectorRef v);
  void from_axes(VectorRef v);

 private:
  void reflect(Index k, VectorRef v) const;

  Matrix reflections_;
  Vector scales_;  // of the reflections
  Vector values_;
  Vector off_diagonal_;
  Matrix rotations_;  // the axes of the tridiagonal form
  Vector product_;
};

}  // namespace dopt
