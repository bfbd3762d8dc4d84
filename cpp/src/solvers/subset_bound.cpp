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
  return least;
}

// For any t ≥ 0, r positive entries add up to at most r t + Σ max(entry - t, 0), with equality if t
// is the r-th largest. That takes no sorting, so only the hopes that count are settled exactly.
double SubsetBound::from_columns(const SubsetProblem& problem) {
  constexpr Index kMostRounds = 3;
  const Index n = problem.size();
  const Index partners = problem.max_active - 1;
  if (partners == 0) return total_;
  const Index first = first_largest(hopes_);
  if (problem.upper[first] == 0) return total_;
  const double t = settle(problem, first) / problem.upper[first];
  const double* upper = problem.upper.data();
  for (Index j = 0; j < n; ++j) {
    const double* h = problem.h.col(j).data();
    const double most = static_cast<double>(partners) * t + excess_over(t, h, upper, 0, j) +
                        excess_over(t, h, upper, j + 1, n);
    hopes_[j] = std::min(hopes_[j], problem.own[j] + upper[j] * most);
  }

  unsettled_ = hopes_;
  add_up(problem.max_active);
  for (Index round = 0; round < kMostRounds; ++round) {
    for (Index count = 0; count < problem.max_active; ++count) {
      const Index channel = first_largest(unsettled_);
      if (unsettled_[channel] < weakest_) break;
      settle(problem, channel);
      unsettled_[channel] = -kInfinity;
    }
    add_up(problem.max_active);
  }
  return total_;
}

}  // namespace dopt
