// Good signs without a proof, by flipping one at a time.
#pragma once

#include "dopt/solvers/sign_problem.hpp"

namespace dopt {

class FlipSearch {
 public:
  explicit FlipSearch(Index capacity);

  // From the signs of `start`, flips while any flip gains.
  void ascend(const SignProblem& problem, VectorView start, Incumbent& best);
  // Tabu search from the incumbent: takes the best flip that does not undo a recent one.
  void wander(const SignProblem& problem, Index flips, const Meter& meter, Incumbent& best);

 private:
  void start_from(const SignProblem& problem, VectorView start);
  double gain(Index i) const { return -4 * signs_[i] * field_[i]; }
  void flip(const SignProblem& problem, Index i);

  Vector signs_;
  Vector field_;  // W σ
  Indices free_from_;
  double value_ = 0;
};

}  // namespace dopt
