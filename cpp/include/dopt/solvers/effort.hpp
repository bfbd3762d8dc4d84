// Limits on the work of one solve.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>

namespace dopt {

// How hard a solver may try. What is left unset, each solver picks from the problem's size.
struct Effort {
  std::optional<std::int64_t> budget;  // in units of about one search node; deterministic
  std::optional<double> deadline;      // in seconds of wall-clock time
  std::optional<bool> certify;         // whether to pay c³ for the tight bound of a box maximum
  void (*poll)() = nullptr;            // called now and then in a long search; may throw to end it
};

// Counts the work of one solve against its Effort.
class Meter {
 public:
  Meter(const Effort& effort, std::int64_t default_budget);

  // Takes the units if the budget holds them. Every few hundred, it also looks at the clock.
  bool spend(std::int64_t units) {
    if (units > remaining()) return false;
    spent_ += units;
    return spent_ < next_check_ || check();
  }
  bool in_time() const { return !deadline_ || seconds_since(start_) < *deadline_; }
  std::int64_t remaining() const { return budget_ - spent_; }
  std::int64_t spent() const { return spent_; }

 private:
  using Clock = std::chrono::steady_clock;

  static double seconds_since(Clock::time_point then);
  bool check();

  std::int64_t budget_;
  std::int64_t spent_ = 0;
  std::int64_t next_check_ = 0;
  std::optional<double> deadline_;
  Clock::time_point start_;
  std::optional<Clock::time_point> last_poll_;
  void (*poll_)();
};

}  // namespace dopt
