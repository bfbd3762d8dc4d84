// How much planning fits before a deadline. A pass over a large model cannot be cut short, so its
// cost is known beforehand: timed once at two horizons, and then followed as the machine's load
// changes. Without a deadline everything fits, and the clock is never read.
#pragma once

#include <algorithm>
#include <chrono>
#include <ctime>
#include <optional>

#include "dopt/base/types.hpp"

namespace dopt {

class PassTimer {
 public:
  // Passes take their rows a few at a time, so horizons are cut to multiples of this.
  static constexpr Index kGrain = 4;

  explicit PassTimer(std::optional<double> deadline) : deadline_(deadline) {}
  bool has_deadline() const { return deadline_.has_value(); }

  // Times set_up(), which opens every choice, and pass(horizon).
  template <class SetUp, class Pass>
  void calibrate(Index horizon, SetUp set_up, Pass pass);

  // The longest horizon up to `wanted` that leaves time for one pass, or 0.
  Index longest_horizon(Index wanted) const;
  // How many of the `wanted` passes fit in a whole choice.
  Index passes(Index horizon, Index wanted) const;

  void begin();
  bool has_time_for_pass(Index horizon) const;
  // Learns from the time that these passes took since `begin`.
  void end(Index horizon, Index passes);

 private:
  using Clock = std::chrono::steady_clock;

  double elapsed() const;
  double pass_seconds(Index horizon) const;
  template <class Work>
  double least_seconds(Work work);

  std::optional<double> deadline_;
  Clock::time_point begun_;
  double set_up_ = 0;  // these three in seconds, as calibrated
  double per_pass_ = 0;
  double per_step_ = 0;
  double slowness_ = 1.25;  // of recent choices, relative to that; cautious at first
};

// By the processor's clock too, lest a busy moment stand for the machine for good.
template <class Work>
double PassTimer::least_seconds(Work work) {
  constexpr double kFinestTick = 2e-3;  // some platforms count whole milliseconds
  double least = kInfinity;
  for (int trial = 0; trial < 3; ++trial) {
    begin();
    const std::clock_t before = std::clock();
    work();
    const double running = static_cast<double>(std::clock() - before) / CLOCKS_PER_SEC;
    least = std::min(least, running > kFinestTick ? std::min(running, elapsed()) : elapsed());
  }
  return least;
}

template <class SetUp, class Pass>
void PassTimer::calibrate(Index horizon, SetUp set_up, Pass pass) {
  if (!deadline_) return;
  set_up_ = least_seconds(set_up);
  const Index few = std::min(horizon, kGrain);
  const double shorter = least_seconds([&] { pass(few); });
  const double longer = least_seconds([&] { pass(horizon); });
  if (horizon > few)
    per_step_ = std::max(longer - shorter, 0.0) / static_cast<double>(horizon - few);
  per_pass_ = std::max(shorter - static_cast<double>(few) * per_step_, 0.0);
}

}  // namespace dopt
