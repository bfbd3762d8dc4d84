#include "dopt/solvers/effort.hpp"

namespace dopt {

Meter::Meter(const Effort& effort, std::int64_t default_budget)
    : budget_(effort.budget.value_or(default_budget)),
      deadline_(effort.deadline),
      poll_(effort.poll) {
  if (deadline_) start_ = Clock::now();
}

double Meter::seconds_since(Clock::time_point then) {
  return std::chrono::duration<double>(Clock::now() - then).count();
}

bool Meter::check() {
  constexpr std::int64_t kUnitsPerCheck = 256;
  constexpr double kSecondsPerPoll = 0.1;
  if (!in_time()) return false;
  next_check_ = spent_ + kUnitsPerCheck;
  if (poll_ == nullptr || spent_ < kUnitsPerCheck) return true;
  if (!last_poll_) last_poll_ = Clock::now();
  if (seconds_since(*last_poll_) > kSecondsPerPoll) {
    poll_();
    last_poll_ = Clock::now();
  }
  return true;
}

}  // namespace dopt
