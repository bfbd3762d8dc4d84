// The minimum of a convex quadratic with at most k channels on, each in [0, upper]: forward
// selection, then branch and bound on minima over boxes that ignore the count.
#pragma once

#include "dopt/solvers/box_minimizer.hpp"

namespace dopt {

class SparseMinimizer {
 public:
  SparseMinimizer(Index size, Index max_active);

  void solve(const Quadratic& quadratic, VectorView upper, const Effort& effort,
             Solution& solution);

 private:
  void select_forward(const Quadratic& quadratic, VectorView upper, Solution& best);
  // Returns a lower bound on the branches that the Meter did not reach.
  double branch(const Quadratic& quadratic, Index n_chosen, Meter& meter, Solution& best);

  Index max_active_;
  BoxMinimizer box_;
  Solution relaxed_;
  Vector zero_;
  Vector allowed_;  // upper limits, zero where a branch has switched the channel off
  Vector chosen_;   // upper limits of the channels that a branch has counted as on, else zero
  Vector gradient_;
};

}  // namespace dopt
