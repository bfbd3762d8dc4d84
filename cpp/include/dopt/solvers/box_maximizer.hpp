// The best vertex of a box: by enumeration where that is cheapest, else by pruned search, and
// with an upper bound where the Effort does not reach to a proof.
#pragma once

#include "dopt/base/simd.hpp"
#include "dopt/solvers/enumeration.hpp"
#include "dopt/solvers/flip_search.hpp"
#include "dopt/solvers/pruned_search.hpp"
#include "dopt/solvers/relaxation.hpp"

namespace dopt {

class BoxMaximizer {
 public:
  // The most channels at which enumeration is the cheaper: see the benchmark's "crossover" table.
  static constexpr Index kCrossover = simd::kLanes >= 8 ? 16 : simd::kLanes >= 4 ? 15 : 14;

  explicit BoxMaximizer(Index size, Index crossover = kCrossover);

  void solve(const Quadratic& quadratic, VectorView lower, VectorView upper, const Effort& effort,
             Solution& solution);
  // The last solve's work, in the budget's units.
  std::int64_t work() const { return work_; }

 private:
  // These return an upper bound on σᵀWσ, which is the incumbent's value if that is proved.
  double search(const Effort& effort, Meter& meter);
  double certify_and_search(Meter& meter);

  Index crossover_;
  SignProblem problem_;
  Incumbent best_;
  Enumeration enumeration_;
  FlipSearch flips_;
  Relaxation relaxation_;
  PrunedSearch pruned_;
  Vector start_;
  std::int64_t work_ = 0;
};

}  // namespace dopt
