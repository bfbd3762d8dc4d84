// What every solver takes and returns.
#pragma once

#include "dopt/base/types.hpp"
#include "dopt/solvers/effort.hpp"

namespace dopt {

// uᵀHu + 2bᵀu, with H symmetric and positive semidefinite.
struct Quadratic {
  Eigen::Ref<const Matrix> h;
  Eigen::Ref<const Vector> b;

  Index size() const { return b.size(); }
  double at(VectorView u) const;
};

// Fails unless H and b are finite and H is positive semidefinite up to rounding. `factor` is
// a padded_square of H's size; without it, only H's diagonal and 2 × 2 minors are examined.
void check_quadratic(const Quadratic& quadratic, Matrix* factor);

struct Solution {
  explicit Solution(Index size) : u(Vector::Zero(size)) {}

  Vector u;
  double value = 0;
  double bound = 0;  // no point of the domain is better than this
  bool optimal = false;

  // Fills in the rest, given the value at u. `slack` is how much better any point can be; 0 states
  // a proof.
  void conclude(double value_at_u, double slack);
  // |bound - value| relative to the larger of the two.
  double gap() const;
};

}  // namespace dopt
