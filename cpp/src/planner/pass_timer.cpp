#include "dopt/planner/pass_timer.hpp"

#include <cmath>

namespace dopt {
namespace {

constexpr double kPlannedShare = 0.95;  // of a deadline; the rest allows for jitter

}  // namespace

double PassTimer::elapsed() const {
  return std::chrono::duration<double>(Clock::now() - begun_).count();
}

double PassTimer::pass_seconds(Index horizon) const {
  return per_pass_ + static_cast<double>(horizon) * per_step_;
}

Index PassTimer::longest_horizon(Index wanted) const {
  while (wanted > 0 && passes(wanted, 1) == 0) wanted = (wanted - 1) / kGrain * kGrain;
  return wanted;
}

Index PassTimer::passes(Index horizon, Index wanted) const {
  if (!deadline_) return wanted;
  const double fitting = (kPlannedShare * *deadline_ / slowness_ - set_up_) / pass_seconds(horizon);
  if (!(fitting >= 1)) return 0;
  return fitting < static_cast<double>(wanted) ? static_cast<Index>(fitting) : wanted;
}

void PassTimer::begin() {
  if (deadline_) begun_ = Clock::now();
}

bool PassTimer::has_time_for_pass(Index horizon) const {
  return !deadline_ || elapsed() + slowness_ * pass_seconds(horizon) < *deadline_;
}

// Quick to rise and slow to fall, but no single interruption counts for much. A choice without a
// pass tells nothing, so the estimate then drifts back to the calibration.
void PassTimer::end(Index horizon, Index passes) {
  if (!deadline_) return;
  const double expected = set_up_ + static_cast<double>(passes) * pass_seconds(horizon);
  if (passes == 0 || expected <= 0) {
    slowness_ = std::pow(slowness_, 0.995);
    return;
  }
  const double overrun = std::min(elapsed() / (slowness_ * expected), 1.3);
  slowness_ *= std::pow(overrun, overrun > 1 ? 0.5 : 0.1);
}

}  // namespace dopt
