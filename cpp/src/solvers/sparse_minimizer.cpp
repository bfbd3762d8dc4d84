#include "dopt/solvers/sparse_minimizer.hpp"

#include <algorithm>

namespace dopt {

SparseMinimizer::SparseMinimizer(Index size, Index max_active)
    : max_active_(max_active),
      box_(size),
      relaxed_(size),
      zero_(Vector::Zero(size)),
      allowed_(size),
      chosen_(size),
      gradient_(size) {}

void SparseMinimizer::solve(const Quadratic& quadratic, VectorView upper, const Effort& effort,
                            Solution& solution) {
  Meter meter(effort, quadratic.size() <= 32 ? std::int64_t{1} << 24 : std::int64_t{1} << 18);
  select_forward(quadratic, upper, solution);
  allowed_ = upper;
  chosen_.setZero();
  relaxed_.u = solution.u;
  const double bound = branch(quadratic, 0, meter, solution);
  solution.conclude(quadratic.at(solution.u), std::min(bound - solution.value, 0.0));
}

// Adds the channel that gains most by moving alone, k times, then minimises over those chosen.
void SparseMinimizer::select_forward(const Quadratic& quadratic, VectorView upper, Solution& best) {
  gradient_ = quadratic.b;
  chosen_.setZero();
  best.u.setZero();
  for (Index count = 0; count < max_active_; ++count) {
    Index channel = -1;
    double most = 0;
    double level = 0;
    for (Index i = 0; i < upper.size(); ++i) {
      if (chosen_[i] != 0 || gradient_[i] >= 0) continue;
      const double diagonal = std::max(quadratic.h(i, i), 0.0);
      const double step = diagonal * upper[i] > -gradient_[i] ? -gradient_[i] / diagonal : upper[i];
      const double gain = -step * (2 * gradient_[i] + diagonal * step);
      if (gain <= most) continue;
      most = gain;
      channel = i;
      level = step;
    }
    if (channel < 0) break;
    chosen_[channel] = upper[channel];
    best.u[channel] = level;
    gradient_ += level * quadratic.h.col(channel);
  }
  box_.solve(quadratic, zero_, chosen_, best);
}

double SparseMinimizer::branch(const Quadratic& quadratic, Index n_chosen, Meter& meter,
                               Solution& best) {
  const Index n = quadratic.size();
  box_.solve(quadratic, zero_, n_chosen == max_active_ ? chosen_ : allowed_, relaxed_);
  const double bound = relaxed_.bound;
  if (bound >= best.value * (1 + 1e-13)) return kInfinity;  // best.value is never positive
  if ((relaxed_.u.array() != 0).count() <= max_active_) {
    if (relaxed_.value < best.value) best = relaxed_;
    return relaxed_.optimal ? kInfinity : bound;
  }
  if (!meter.spend(20 + n * n / 8 + n * n * n / 1024)) return bound;

  Index channel = 0;
  const auto weight = relaxed_.u.array().square() * quadratic.h.diagonal().array().abs();
  (chosen_.array() == 0 && relaxed_.u.array() != 0).select(weight, -1).maxCoeff(&channel);
  const double limit = allowed_[channel];
  chosen_[channel] = limit;
  const double bound_if_on = branch(quadratic, n_chosen + 1, meter, best);
  chosen_[channel] = 0;
  if (bound_if_on < kInfinity) return bound;
  allowed_[channel] = 0;
  const double bound_if_off = branch(quadratic, n_chosen, meter, best);
  allowed_[channel] = limit;
  return bound_if_off;
}

}  // namespace dopt
