// Maximising a convex quadratic with at most k channels on, each in [0, upper].
// At the optimum a channel is off or at its limit, so this picks the set S with the largest
//   Σ_{i∈S} own[i] + Σ_{i≠j∈S} W[i,j],   where W[i,j] = upper[i] H[i,j] upper[j].
// W is never stored: at hundreds of channels, one pass over H costs more than finding a good set.
#pragma once

#include "dopt/solvers/problem.hpp"

namespace dopt {

struct SubsetProblem {
  MatrixView h;
  VectorView upper;
  const Vector& own;
  Index max_active;
  double tolerance;  // differences of value below this are rounding, and count as ties

  Index size() const { return own.size(); }
  // Column j of W, except for its diagonal entry.
  auto pairs(Index j) const { return upper[j] * h.col(j).cwiseProduct(upper); }
};

// The best set found so far.
struct Subset {
  explicit Subset(Index size) : on(size) {}

  Vector on;  // 0 or 1
  double value = 0;
};

}  // namespace dopt
