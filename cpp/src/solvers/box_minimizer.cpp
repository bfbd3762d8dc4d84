#include "dopt/solvers/box_minimizer.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/cholesky.hpp"
#include "dopt/base/simd.hpp"

namespace dopt {
namespace {

constexpr double kFlatPivot = 1e-13;  // relative to the diagonal; below it a pivot is rounding

}  // namespace

BoxMinimizer::BoxMinimizer(Index size)
    : u_(size),
      lower_(size),
      upper_(size),
      gradient_(size),
      noise_(size),
      root_diagonal_(size),
      step_(size),
      factor_(padded_square(size)),
      free_(size),
      is_free_(size) {}

void BoxMinimizer::solve(const Quadratic& quadratic, VectorView lower, VectorView upper,
                         Solution& solution) {
  lower_ = lower;
  upper_ = upper;
  u_ = solution.u.cwiseMax(lower).cwiseMin(upper);
  root_diagonal_ = quadratic.h.diagonal().cwiseAbs().cwiseSqrt();
  least_reach_ = kEpsilon * root_diagonal_.dot(u_.cwiseAbs());
  double slack = 0;
  if (!descend(quadratic)) {  // a convex function lies above its tangent
    update_gradient(quadratic);
    const auto g = gradient_.array();
    slack = 2 * (g * (lower_ - u_).array()).min(g * (upper_ - u_).array()).sum();
  }
  solution.u = u_;
  solution.conclude(u_.dot(gradient_ + quadratic.b), slack);
}

// Returns whether the KKT conditions hold to rounding.
bool BoxMinimizer::descend(const Quadratic& quadratic) {
  guess_free_set(quadratic);
  factor_free_set(quadratic);
  iterations_ = 0;
  for (Index round = 0; round < 100 + 20 * u_.size(); ++round) {
    minimize_over_free_set();
    update_gradient(quadratic);
    const Index channel = most_violated();
    if (channel < 0) return true;
    if (!is_free_[channel]) release(quadratic, channel);  // else the next round refines the step
  }
  return false;
}

// A sweep of coordinate descent costs as much as one change of the free set, and makes many.
void BoxMinimizer::guess_free_set(const Quadratic& quadratic) {
  constexpr Index kMostSweeps = 16;
  update_gradient(quadratic);
  const auto place = [this](Index i, double u) { return (u > lower_[i]) + (u >= upper_[i]); };
  const auto diagonal = quadratic.h.diagonal().array();
  step_ = (diagonal > 1e-100).select(diagonal.inverse(), 0.0);
  bool changed = true;
  for (Index sweep = 0; changed && sweep < kMostSweeps; ++sweep) {
    changed = false;
    for (Index i = 0; i < u_.size(); ++i) {
      const double next = std::clamp(u_[i] - gradient_[i] * step_[i], lower_[i], upper_[i]);
      if (next == u_[i]) continue;
      changed = changed || place(i, next) != place(i, u_[i]);
      gradient_ += (next - u_[i]) * quadratic.h.col(i);
      u_[i] = next;
    }
  }
}

// Channels from the first flat pivot on stay where they are until `release` takes them up.
void BoxMinimizer::factor_free_set(const Quadratic& quadratic) {
  Index n = 0;
  for (Index i = 0; i < u_.size(); ++i) {
    if (lower_[i] < u_[i] && u_[i] < upper_[i]) free_[n++] = i;
  }
  for (Index j = 0; j < n; ++j) {
    using namespace simd;
    const double* h = quadratic.h.col(free_[j]).data();
    double* column = factor_.col(j).data();
    // Whole packs, from the diagonal's on. Stale padding would decay into slow subnormal numbers.
    for (Index first = j / kLanes * kLanes; first < n; first += kLanes) {
      const Index last = first + kLanes - 1;
      if (last < n && free_[last] - free_[first] == kLanes - 1) {
        store(column + first, load(h + free_[first]));
      } else {
        store(column + first, splat(0));
        for (Index i = std::max(first, j); i <= std::min(last, n - 1); ++i) column[i] = h[free_[i]];
      }
    }
  }
  n_free_ = cholesky(factor_, n, kFlatPivot);
  is_free_.setConstant(false);
  for (Index k = 0; k < n_free_; ++k) is_free_[free_[k]] = true;
}

void BoxMinimizer::update_gradient(const Quadratic& quadratic) {
  gradient_ = quadratic.b;
  gradient_.noalias() += quadratic.h * u_;
  // |H[i,j]| ≤ √(H[i,i] H[j,j]) bounds the terms that were summed.
  const double reach = root_diagonal_.dot(u_.cwiseAbs()) + least_reach_;
  noise_ = 8 * kEpsilon * (root_diagonal_ * reach + quadratic.b.cwiseAbs());
}

// Newton steps, each cut short by the first bound it meets, until one is taken whole.
void BoxMinimizer::minimize_over_free_set() {
  while (n_free_ > 0) {
    for (Index k = 0; k < n_free_; ++k) step_[k] = -gradient_[free_[k]];
    solve_lower(factor(), step_.head(n_free_));
    solve_lower_transposed(factor(), step_.head(n_free_));
    double length = 1;
    const Index blocked = move_free(length);
    if (blocked < 0) return;
    for (Index k = 0; k < n_free_; ++k) gradient_[free_[k]] *= 1 - length;
    drop(blocked);
  }
}

// The channel that could gain most by moving alone, or -1.
Index BoxMinimizer::most_violated() const {
  Index worst = -1;
  double most = 0;
  for (Index i = 0; i < u_.size(); ++i) {
    const double slope = std::abs(gradient_[i]);
    if (slope <= noise_[i] || u_[i] == (gradient_[i] > 0 ? lower_[i] : upper_[i])) continue;
    if (slope > most * root_diagonal_[i] || worst < 0) {
      most = slope / std::max(root_diagonal_[i], 1e-150);
      worst = i;
    }
  }
  return worst;
}

void BoxMinimizer::release(const Quadratic& quadratic, Index channel) {
  ++iterations_;
  auto row = step_.head(n_free_);
  for (Index k = 0; k < n_free_; ++k) row[k] = quadratic.h(free_[k], channel);
  solve_lower(factor(), row);
  const double diagonal = quadratic.h(channel, channel);
  const double pivot = diagonal - row.squaredNorm();
  if (pivot > kFlatPivot * std::abs(diagonal)) {
    factor_.row(n_free_).head(n_free_) = row;
    factor_(n_free_, n_free_) = std::sqrt(pivot);
    free_[n_free_++] = channel;
    is_free_[channel] = true;
    return;
  }

  // Slide downhill, with the free channels following so that their gradient stays zero.
  const double direction = gradient_[channel] > 0 ? -1 : 1;
  solve_lower_transposed(factor(), row);
  row *= -direction;
  const double limit = direction < 0 ? lower_[channel] : upper_[channel];
  const double room = std::abs(limit - u_[channel]);
  double length = pivot > 0 ? std::min(room, std::abs(gradient_[channel]) / pivot) : room;
  const Index blocked = move_free(length);
  const double moved = length == room ? limit : u_[channel] + direction * length;
  u_[channel] = std::clamp(moved, lower_[channel], upper_[channel]);
  if (blocked >= 0) drop(blocked);
  update_gradient(quadratic);
}

Index BoxMinimizer::move_free(double& length) {
  const auto limit = [this](Index k) { return step_[k] < 0 ? lower_[free_[k]] : upper_[free_[k]]; };
  Index blocked = -1;
  for (Index k = 0; k < n_free_; ++k) {
    const Index i = free_[k];
    const double moved = u_[i] + length * step_[k];
    if (!(moved < lower_[i] || moved > upper_[i])) continue;
    length = (limit(k) - u_[i]) / step_[k];
    blocked = k;
  }
  for (Index k = 0; k < n_free_; ++k) {
    const Index i = free_[k];
    u_[i] = std::clamp(u_[i] + length * step_[k], lower_[i], upper_[i]);
  }
  if (blocked >= 0) u_[free_[blocked]] = limit(blocked);
  return blocked;
}

// Without its row, the factor has one diagonal too many, which Givens rotations remove.
void BoxMinimizer::drop(Index position) {
  ++iterations_;
  is_free_[free_[position]] = false;
  --n_free_;
  for (Index k = position; k < n_free_; ++k) free_[k] = free_[k + 1];
  for (Index j = 0; j <= n_free_; ++j) {
    double* column = factor_.col(j).data();
    const Index from = std::max(position, j - 1);
    std::copy(column + from + 1, column + n_free_ + 1, column + from);
  }
  for (Index j = position; j < n_free_; ++j) {
    double* left = factor_.col(j).data();
    double* right = factor_.col(j + 1).data();
    const double length = std::sqrt(left[j] * left[j] + right[j] * right[j]);
    const double cosine = left[j] / length;
    const double sine = right[j] / length;
    for (Index i = j; i < n_free_; ++i) {
      const double rotated = cosine * left[i] + sine * right[i];
      right[i] = cosine * right[i] - sine * left[i];
      left[i] = rotated;
    }
  }
}

}  // namespace dopt
