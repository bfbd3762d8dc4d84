// The minimum of a convex quadratic over a box, by a primal active-set method.
//
// The free channels' block of H is kept positive definite and factored. A channel that would make
// it singular instead slides along the flat direction until some bound is met.
#pragma once

#include "dopt/solvers/problem.hpp"

namespace dopt {

class BoxMinimizer {
 public:
  explicit BoxMinimizer(Index size);

  // Starts from solution.u.
  void solve(const Quadratic& quadratic, VectorView lower, VectorView upper, Solution& solution);
  // The last solve's changes of the free set.
  Index iterations() const { return iterations_; }

 private:
  bool descend(const Quadratic& quadratic);
  void guess_free_set(const Quadratic& quadratic);
  void factor_free_set(const Quadratic& quadratic);
  void minimize_over_free_set();
  void update_gradient(const Quadratic& quadratic);
  Index most_violated() const;
  void release(const Quadratic& quadratic, Index channel);
  // Moves the free channels by up to `length` times step_. Returns the position of the one that
  // met a bound, or -1, and sets `length` to what was taken.
  Index move_free(double& length);
  void drop(Index position);
  auto factor() const { return factor_.topLeftCorner(n_free_, n_free_); }

  Vector u_;
  Vector lower_;
  Vector upper_;
  Vector gradient_;  // H u + b
  Vector noise_;     // the gradient's rounding error
  Vector root_diagonal_;
  Vector step_;
  Matrix factor_;
  Indices free_;
  Eigen::Array<bool, Eigen::Dynamic, 1> is_free_;
  Index n_free_ = 0;
  Index iterations_ = 0;
  double least_reach_ = 0;
};

}  // namespace dopt
