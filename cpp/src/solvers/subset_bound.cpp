#include "dopt/solvers/subset_bound.hpp"

#include <algorithm>

#include "dopt/base/simd.hpp"
#include "dopt/solvers/largest.hpp"

namespace dopt {
namespace {

// Σ max(a[i] b[i] - t, 0) over [first, end).
double excess_over(double t, const double* a, const double* b, Index first, Index end) {
  using namespace simd;
  const auto excess = [&](Index i) {
    return max(fma(load(a + i), load(b + i), splat(-t)), splat(0));
  };
  Pack packs = splat(0);
  for (; first + 2 * kLanes <= end; first += 2 * kLanes) {
    packs = add(packs, add(excess(first), excess(first + kLanes)));
  }
  double total = sum(packs);
  for (; first < end; ++first) total += std::max(a[first] * b[first] - t, 0.0);
  return total;
}

}  // namespace

double SubsetBound::add_up(Index max_active) {
  weakest_ = std::max(gather_largest(hopes_, max_active, scratch_), 0.0);
  total_ = scratch_.head(max_active).cwiseMax(0).sum();
  return total_;
}

// W[i,j] ≤ s[i] s[j] with s = upper √diag(H), give or take what check_quadratic lets pass.
double SubsetBound::from_diagonal(const SubsetProblem& problem) {
  hopes_ = problem.own;
  if (const Index partners = problem.max_active - 1; partners > 0) {
    column_ = problem.h.diagonal().cwiseAbs();
    const double slack = 1e-12 * column_.maxCoeff();
    column_ = problem.upper.array() * (column_.array() * (1 + 1e-8) + slack).sqrt();
    gather_largest(column_, partners, scratch_);
    hopes_ += scratch_.head(partners).sum() * column_;
  }
  return add_up(problem.max_active);
}

double SubsetBound::settle(const SubsetProblem& problem, Index channel) {
  const Index partners = problem.max_active - 1;
  column_ = problem.pairs(channel).cwiseMax(0);
  column_[channel] = 0;
  const double least = gather_largest(column_, partners, scratch_);
  hopes_[channel] = problem.own[channel] + scratch_.head(partners).sum();
  unsettled_[channel] = -kInfinity;
  return least / problem.upper[channel];
}

// For any t ≥ 0, r positive entries add up to at most r t + Σ max(entry - t, 0), with equality if t
// is the r-th largest. That takes no sorting. Here t is in the units of W[i,j] / upper[j].
void SubsetBound::tighten(const SubsetProblem& problem, Index channel, double t) {
  const double* h = problem.h.col(channel).data();
  const double* upper = problem.upper.data();
  const double most = static_cast<double>(problem.max_active - 1) * t +
                      excess_over(t, h, upper, 0, channel) +
                      excess_over(t, h, upper, channel + 1, problem.size());
  hopes_[channel] = unsettled_[channel] =
      std::min(hopes_[channel], problem.own[channel] + upper[channel] * most);
}

// Only the largest hopes are settled exactly. The last of them gives the t for the others.
double SubsetBound::from_columns(const SubsetProblem& problem) {
  constexpr Index kMostRounds = 4;
  if (problem.max_active == 1 || total_ == 0) return total_;
  unsettled_ = hopes_;
  double t = settle(problem, first_largest(unsettled_));
  double floor = -kInfinity;  // k settled hopes are at least this
  for (Index round = 0; round < kMostRounds; ++round) {
    for (Index j = 0; j < problem.size(); ++j) {
      if (unsettled_[j] > floor) tighten(problem, j, t);
    }
    double least = kInfinity;
    for (Index count = 0; count < problem.max_active; ++count) {
      const Index channel = first_largest(unsettled_);
      if (unsettled_[channel] <= std::max(floor, 0.0)) return add_up(problem.max_active);
      t = settle(problem, channel);
      least = std::min(least, hopes_[channel]);
    }
    floor = std::max(floor, least);
  }
  return add_up(problem.max_active);
}

}  // namespace dopt
