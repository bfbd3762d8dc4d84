#include "dopt/solvers/sparse_maximizer.hpp"

#include <algorithm>

namespace dopt {
namespace {

// A search is worth a long wait only where it can be expected to finish.
std::int64_t default_subset_budget(Index size, Index max_active) {
  double subsets = 1;
  for (Index k = 0; k < std::min(max_active, size / 2); ++k) {
    subsets *= static_cast<double>(size - k) / static_cast<double>(k + 1);
  }
  return subsets < 1e8 ? std::int64_t{1} << 24 : std::int64_t{1} << 14;
}

}  // namespace

SparseMaximizer::SparseMaximizer(Index size, Index max_active)
    : max_active_(max_active),
      default_budget_(default_subset_budget(size, max_active)),
      own_(size),
      best_(size),
      swaps_(size, max_active),
      bound_(size),
      exact_(size, max_active) {}

void SparseMaximizer::solve(const Quadratic& quadratic, VectorView upper, const Effort& effort,
                            Solution& solution) {
  Meter meter(effort, default_budget_);
  own_ = upper.cwiseProduct(quadratic.h.diagonal().cwiseProduct(upper) + 2 * quadratic.b);
  SubsetProblem problem{quadratic.h, upper, own_, max_active_, 0};
  const double bound = bound_.from_diagonal(problem);
  problem.tolerance = 1e-13 * bound;
  best_.on.setZero();
  best_.value = 0;
  const double slack = search(problem, bound, meter);
  solution.u = best_.on.cwiseProduct(upper);
  solution.conclude(quadratic.at(solution.u), slack);
}

double SparseMaximizer::search(const SubsetProblem& problem, double bound, Meter& meter) {
  constexpr Index kEntriesPerUnit = 4096;  // so a small problem is bounded well at any budget
  swaps_.ascend(problem, meter, best_);
  const Index n = problem.size();
  if (meter.spend(n * n / kEntriesPerUnit)) bound = bound_.from_columns(problem);
  if (bound <= best_.value + problem.tolerance) return 0;
  const double before = best_.value;
  swaps_.wander(problem, meter, best_);
  if (best_.value > before) swaps_.ascend(problem, meter, best_);
  if (exact_.run(problem, bound_, meter, best_)) return 0;
  return bound - best_.value + problem.tolerance;
}

}  // namespace dopt
