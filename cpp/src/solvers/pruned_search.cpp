#include "dopt/solvers/pruned_search.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "dopt/base/cholesky.hpp"
#include "dopt/base/simd.hpp"

namespace dopt {

PrunedSearch::PrunedSearch(Index capacity)
    : lower_(padded_square(capacity)),
      upper_(lower_.rows(), capacity),
      sums_(lower_.rows(), capacity),
      order_(capacity),
      signs_(capacity),
      unordered_(capacity),
      squares_(capacity),
      other_squares_(capacity) {}

bool PrunedSearch::try_factor(const SignProblem& problem, VectorView multipliers, double shift) {
  const Index n = problem.size();
  for (Index j = 0; j < n; ++j) {
    const double* w = problem.column(order_[j]);
    lower_.col(j).head(j).setZero();
    lower_(j, j) = multipliers[order_[j]] + shift;
    for (Index i = j + 1; i < n; ++i) lower_(i, j) = -w[order_[i]];
  }
  return cholesky(lower_, n, 1e-10) == n;
}

double PrunedSearch::factor(const SignProblem& problem, VectorView multipliers,
                            const Meter& meter) {
  const Index n = problem.size();
  // The search starts from the last sign, and prunes best if the strongest signs come first.
  std::iota(order_.data(), order_.data() + n, 0);
  std::sort(order_.data(), order_.data() + n, [&](Index a, Index b) {
    return std::pair(multipliers[a], a) < std::pair(multipliers[b], b);
  });
  const double total = multipliers.head(n).sum();
  const double typical = std::max(total, problem.total_weight() / static_cast<double>(n));
  // No shift above the total weight is needed: by then Y - W is diagonally dominant.
  double shift = 0.004 * typical / static_cast<double>(n);
  while (shift < 4 * problem.total_weight() && meter.in_time()) {
    trace_ = total + shift * static_cast<double>(n);
    if (try_factor(problem, multipliers, shift)) return trace_;
    shift *= 2;
  }
  return kInfinity;
}

bool PrunedSearch::run(const SignProblem& problem, std::int64_t most_nodes, Meter& meter,
                       Incumbent& best) {
  const Index n = problem.size();
  upper_.topLeftCorner(simd::padded(n), n).setZero();
  for (Index j = 0; j < n; ++j) upper_.row(j).segment(j, n - j) = lower_.col(j).segment(j, n - j);
  double radius = trace_ - best.value - problem.tolerance();

  const Index top = n - 1;
  sums_.col(top).setZero();
  squares_[top] = 0;
  Index level = top;
  for (std::int64_t node = 0; node < most_nodes && meter.spend(1); ++node) {
    // Of this level's two signs, first the one that leaves the smaller square.
    const double sum = sums_(level, level);
    const double near = upper_(level, level) - std::abs(sum);
    const double far = upper_(level, level) + std::abs(sum);
    double square = squares_[level] + near * near;
    other_squares_[level] = level == top ? kInfinity : squares_[level] + far * far;
    signs_[level] = -std::copysign(1.0, sum);

    // Back up, past leaves and dead ends, to the deepest sign that is still inside the radius.
    while (square >= radius || level == 0) {
      if (square < radius) {
        for (Index k = 0; k < n; ++k) unordered_[order_[k]] = signs_[k];
        best.offer(unordered_.head(n), trace_ - square);
        radius = square - problem.tolerance();
      }
      while (other_squares_[level] >= radius) {
        if (++level == n) return true;
      }
      square = std::exchange(other_squares_[level], kInfinity);
      signs_[level] = -signs_[level];
    }

    simd::add_scaled(sums_.col(level).data(), signs_[level], upper_.col(level).data(), level,
                     sums_.col(level - 1).data());
    squares_[--level] = square;
  }
  return false;
}

}  // namespace dopt
