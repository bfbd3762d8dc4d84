#include "dopt/solvers/box_maximizer.hpp"

#include <algorithm>
#include <chrono>

namespace dopt {
namespace {

// Sizes count signs, which is one more than the free channels.
constexpr Index kSearchUpTo = 65;  // beyond, a proof is too rare to wait for by default
constexpr Index kCertifyUpTo = 129;
constexpr std::int64_t kDefaultBudget = std::int64_t{1} << 20;
constexpr std::int64_t kTokenBudget = 2000;

// Returns the effort that is left for the search. The set-up counts twice: the passes over H that
// form b before it, and value the answer afterwards, take about as long again.
template <class Work>
Effort effort_after(Effort effort, Work work) {
  using Clock = std::chrono::steady_clock;
  const auto start = effort.deadline ? Clock::now() : Clock::time_point();
  work();
  if (effort.deadline) {
    *effort.deadline -= 2 * std::chrono::duration<double>(Clock::now() - start).count();
  }
  return effort;
}

}  // namespace

BoxMaximizer::BoxMaximizer(Index size, Index crossover)
    : crossover_(crossover),
      problem_(size),
      best_(size + 1),
      flips_(size + 1),
      relaxation_(size + 1),
      pruned_(size + 1),
      start_(size + 1) {}

void BoxMaximizer::solve(const Quadratic& quadratic, VectorView lower, VectorView upper,
                         const Effort& effort, Solution& solution) {
  const Index n_signs = (lower.array() != upper.array()).count() + 1;
  Meter meter(effort_after(effort, [&] { problem_.assign(quadratic, lower, upper); }),
              n_signs <= kSearchUpTo ? kDefaultBudget : kTokenBudget);
  best_.value = -kInfinity;
  const double bound = search(effort, meter);  // on a line of its own, since it changes best_
  const double slack = bound - best_.value;
  work_ = meter.spent();
  problem_.to_vertex(best_.signs, lower, upper, solution.u);
  solution.conclude(
      quadratic.at(solution.u),
      slack <= problem_.tolerance() ? 0 : (slack + problem_.tolerance()) * problem_.scale());
}

double BoxMaximizer::search(const Effort& effort, Meter& meter) {
  const Index n = problem_.size();
  if (n - 1 <= crossover_ && Enumeration::cost(n) <= meter.remaining() &&
      enumeration_.run(problem_, meter, best_)) {
    return best_.value;
  }
  flips_.ascend(problem_, Eigen::Map<const Vector>(problem_.column(n - 1), n), best_);
  if (problem_.total_weight() - best_.value <= problem_.tolerance()) return best_.value;
  const bool wants_search = effort.budget.value_or(0) > kDefaultBudget;
  if (effort.certify.value_or(n <= kCertifyUpTo || wants_search)) {
    return std::min(certify_and_search(meter), problem_.total_weight());
  }
  flips_.wander(problem_, n / 2, meter, best_);
  return problem_.total_weight();
}

double BoxMaximizer::certify_and_search(Meter& meter) {
  const Index n = problem_.size();
  relaxation_.restart();
  relaxation_.sweep(problem_, std::clamp<Index>(n / 3, 6, 60), meter);
  for (Index k = 0; k < 4 && meter.in_time(); ++k) {
    relaxation_.project(n - 1 - k * n / 4, start_.head(n));
    flips_.ascend(problem_, start_.head(n), best_);
  }
  const double bound = pruned_.factor(problem_, relaxation_.multipliers(), meter);
  if (bound == kInfinity) return bound;
  if (n > 36) flips_.wander(problem_, 2 * n, meter, best_);

  // Where the budget holds both, the search gets only as much as enumeration would cost.
  const bool can_enumerate = Enumeration::cost(n) <= meter.remaining() / 2;
  const std::int64_t nodes = can_enumerate ? Enumeration::cost(n) : meter.remaining();
  const bool proved = pruned_.run(problem_, nodes, meter, best_) ||
                      (can_enumerate && enumeration_.run(problem_, meter, best_));
  return proved ? best_.value : bound;
}

}  // namespace dopt
