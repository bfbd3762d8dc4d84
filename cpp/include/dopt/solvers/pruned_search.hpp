// Exact search with pruning (a sphere decoder). For a diagonal Y with Y - W = L Lᵀ,
//   σᵀWσ = tr Y - ‖Lᵀσ‖²,
// and entry k of Lᵀσ needs only the signs from k on. So tr Y bounds the maximum, and a branch is
// dropped as soon as its squares add up to more than the incumbent's.
#pragma once

#include "dopt/solvers/sign_problem.hpp"

namespace dopt {

class PrunedSearch {
 public:
  explicit PrunedSearch(Index capacity);

  // Factors Y - W with Y = diag(multipliers) + shift, for about the least shift that allows it.
  // Returns tr Y, or infinity if time ran out.
  double factor(const SignProblem& problem, VectorView multipliers, const Meter& meter);
  // Returns whether the search finished, which proves the incumbent.
  bool run(const SignProblem& problem, std::int64_t most_nodes, Meter& meter, Incumbent& best);

 private:
  bool try_factor(const SignProblem& problem, VectorView multipliers, double shift);

  Matrix lower_;
  Matrix upper_;  // Lᵀ, padded
  Matrix sums_;   // column k: what the signs after k contribute to Lᵀσ
  Indices order_;
  Vector signs_;
  Vector unordered_;
  Vector squares_;        // per level, the squares of the levels above
  Vector other_squares_;  // the same with this level's other sign; infinite once that was tried
  double trace_ = 0;
};

}  // namespace dopt
