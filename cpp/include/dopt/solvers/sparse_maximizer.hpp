// The maximum of a convex quadratic with at most k channels on, each in [0, upper].
// At the optimum a channel is off or at its limit, so this picks the set S with the largest
//   Σ_{i∈S} own[i] + Σ_{i≠j∈S} W[i,j]:
// greedily, then by swaps, then by branch and bound.
#pragma once

#include "dopt/solvers/problem.hpp"

namespace dopt {

class SparseMaximizer {
 public:
  SparseMaximizer(Index size, Index max_active);

  void solve(const Quadratic& quadratic, VectorView upper, const Effort& effort,
             Solution& solution);

 private:
  void assign(const Quadratic& quadratic, VectorView upper);
  void toggle(Index channel);
  void improve_by_swaps(const Meter& meter);
  double most_gain(Index first, Index count);
  bool branch(Index first, Index count, Meter& meter);
  void keep_if_best();

  Index max_active_;
  Indices order_;    // channels by falling own value; all else is in this order
  Matrix pairs_;     // W, with a zero diagonal
  Matrix partners_;  // (r, i): the sum of channel i's r largest positive W[i,j]
  Vector gains_;     // what each channel adds, or would add, to the current set
  Vector on_;
  Vector best_on_;
  Vector scratch_;
  double value_ = 0;
  double best_value_ = 0;
  double tolerance_ = 0;
};

}  // namespace dopt
