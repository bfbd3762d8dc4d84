#include "dopt/solvers/flip_search.hpp"

#include "dopt/base/random.hpp"
#include "dopt/base/simd.hpp"

namespace dopt {

FlipSearch::FlipSearch(Index capacity)
    : signs_(capacity), field_(simd::padded(capacity)), free_from_(capacity) {}

void FlipSearch::start_from(const SignProblem& problem, VectorView start) {
  const Index n = problem.size();
  for (Index i = 0; i < n; ++i) signs_[i] = start[i] < 0 ? -1 : 1;
  problem.multiply(signs_.data(), field_.data());
  value_ = signs_.head(n).dot(field_.head(n));
}

void FlipSearch::flip(const SignProblem& problem, Index i) {
  value_ += gain(i);
  signs_[i] = -signs_[i];
  simd::add_scaled(field_.data(), 2 * signs_[i], problem.column(i), problem.size(), field_.data());
}

void FlipSearch::ascend(const SignProblem& problem, VectorView start, Incumbent& best) {
  constexpr Index kMostSweeps = 64;  // keeps the cost at size²
  const Index n = problem.size();
  start_from(problem, start);
  bool improved = true;
  for (Index sweep = 0; improved && sweep < kMostSweeps; ++sweep) {
    improved = false;
    for (Index i = 0; i < n; ++i) {
      if (gain(i) <= problem.tolerance()) continue;
      flip(problem, i);
      improved = true;
    }
  }
  best.offer(signs_.head(n), value_);
}

void FlipSearch::wander(const SignProblem& problem, Index flips, const Meter& meter,
                        Incumbent& best) {
  const Index n = problem.size();
  start_from(problem, best.signs.head(n));
  free_from_.setZero();
  Random random(0);
  for (Index step = 0; step < flips && (step % 16 != 0 || meter.in_time()); ++step) {
    Index chosen = 0;
    double most = -kInfinity;
    for (Index i = 0; i < n; ++i) {
      const double allowed_gain = free_from_[i] <= step ? gain(i) : -kInfinity;
      chosen = allowed_gain > most ? i : chosen;
      most = std::max(most, allowed_gain);
    }
    flip(problem, chosen);
    free_from_[chosen] = step + 2 + n / 16 + random.below(std::min<Index>(10, n / 2));
    best.offer(signs_.head(n), value_);
  }
}

}  // namespace dopt
