// The maximum of a convex quadratic with at most k channels on, each in [0, upper]: a good set by
// swaps, a bound on all sets, and a search for the proof where the Effort reaches to one.
#pragma once

#include "dopt/solvers/subset_search.hpp"
#include "dopt/solvers/swap_search.hpp"

namespace dopt {

class SparseMaximizer {
 public:
  SparseMaximizer(Index size, Index max_active);

  void solve(const Quadratic& quadratic, VectorView upper, const Effort& effort,
             Solution& solution);

 private:
  // Returns how much better than `best_` any set can be, given a first bound.
  double search(const SubsetProblem& problem, double bound, Meter& meter);

  Index max_active_;
  std::int64_t default_budget_;
  Vector own_;
  Subset best_;
  SwapSearch swaps_;
  SubsetBound bound_;
  SubsetSearch exact_;
};

}  // namespace dopt
