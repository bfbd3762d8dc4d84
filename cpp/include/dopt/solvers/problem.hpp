// What every solver takes and returns.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>

#include "dopt/base/types.hpp"

namespace dopt {

// uᵀHu + 2bᵀu, with H symmetric and positive semidefinite.
struct Quadratic {
  Eigen::Ref<const Matrix> h;
  Eigen::Ref<const Vector> b;

  Index size() const { return b.size(); }
  double at(VectorView u) const;
};

// Fails unless H and b are finite and H is positive semidefinite up to rounding. `factor` is
// a padded_square of H's size; without it, only H's diagonal and 2 × 2 minors are examined.
void check_quadratic(const Quadratic& quadratic, Matrix* factor);

struct Solution {
  explicit Solution(Index size) : u(Vector::Zero(size)) {}

  Vector u;
  double value = 0;
  double bound = 0;  // no point of the domain is better than this
  bool optimal = false;

  // Fills in the rest, given the value at u. `slack` is how much better any point can be; 0 states
  // a proof.
  void conclude(double value_at_u, double slack);
  // |bound - value| relative to the larger of the two.
  double gap() const;
};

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

  // Takes the units if the budget holds them and the deadline has not passed.
  bool spend(std::int64_t units) {
    if (units > remaining()) return false;
    spent_ += units;
    return spent_ < next_check_ || check();
  }
  bool in_time() const { return !deadline_ || elapsed() < *deadline_; }
  std::int64_t remaining() const { return budget_ - spent_; }
  std::int64_t spent() const { return spent_; }

 private:
  double elapsed() const;
  bool check();

  std::int64_t budget_;
  std::int64_t spent_ = 0;
  std::int64_t next_check_ = 0;
  std::int64_t last_poll_ = 0;
  std::optional<double> deadline_;
  std::chrono::steady_clock::time_point start_;
  void (*poll_)();
};

}  // namespace dopt
