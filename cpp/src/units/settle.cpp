// How a belief for each unit comes to rest on all its evidence.
#include <algorithm>
#include <string>
#include <utility>

#include "dopt/base/checks.hpp"
#include "dopt/units/round.hpp"
#include "dopt/units/unit_belief.hpp"

namespace dopt {
namespace {

constexpr int kMostRounds = 40;  // which only bounds the work where propagation cycles
// Later rounds are damped, as expectation propagation can cycle among sources that are alike.
constexpr int kUndampedRounds = 6;
constexpr double kTolerance = 0.01;

// Of the largest change in any unit. Among very many units, some connection is always still
// creeping, long after the estimate as a whole has come to rest.
double unit_tolerance(Index n_units) {
  return kTolerance * std::clamp(static_cast<double>(n_units) / 100, 1.0, 10.0);
}

void check_range(Index first, Index count, Index n_units) {
  if (first < 0 || count < 1 || count > n_units - first) {
    fail("there are no ", count, " units from unit ", first, " on");
  }
}

}  // namespace

bool UnitBelief::settle(const Report& report, const std::function<double(double)>& spread) {
  if (learning_ == Learning::batch) start_from_levels();
  learning_ = Learning::online;
  refit_.abandon();
  if (wiring_.is_flat()) turn_ = 0;
  for (int round = 0; round < kMostRounds; ++round) {
    const double damping = round < kUndampedRounds ? 0 : 0.5;
    const Index first = std::exchange(turn_, 0);
    const double change = spread && first == 0
                              ? spread(damping)
                              : Round{evidence_, wiring_, damping, true, report}.run(
                                    refit_, first, n_outputs() - first, units_.data() + first);
    if (wiring_.is_flat()) return change < Round::kFlatTolerance;
    const bool prior_rests = wiring_.learn() < kTolerance;
    if (prior_rests && change < unit_tolerance(n_outputs()) && first == 0) return true;
  }
  return false;
}

// A unit that has no estimate yet starts as a constant output, with all its spread as noise.
void UnitBelief::start_from_levels() {
  Levels& levels = evidence_.levels();
  levels.rescale(wiring_.sources());
  for (Index i = 0; i < n_outputs(); ++i) {
    Unit& own = units_[static_cast<std::size_t>(i)];
    if (!own.mean.isZero(0)) continue;
    own.noise = levels.unit_scale(i) * levels.unit_scale(i);
    if (!evidence_.is_expansion()) continue;
    const auto [drive, weight] = evidence_.typical_row(i);
    own.noise = 1 / weight;
    for (Index k = 0; k < own.size; ++k) {
      if (own.origins[k] == wiring_.sources().constant()) own.mean[k] = drive;
    }
  }
}

Snapshot UnitBelief::refitted(Index first, Index count, double damping,
                              const Report& report) const {
  check_range(first, count, n_outputs());
  std::vector<Unit> copies(units_.begin() + first, units_.begin() + first + count);
  Wiring wiring = wiring_;
  Refit refit(model_, capacity_);
  const double change =
      Round{evidence_, wiring, damping, true, report}.run(refit, first, count, copies.data());
  Snapshot out;
  out.put_number("change", std::min(change, kLargestValue));
  wiring.save_tallies(out);
  for (Index k = 0; k < count; ++k) copies.data()[k].save(out, std::to_string(k));
  return out;
}

double UnitBelief::adopt(Index first, Index count, const Snapshot& refitted) {
  check_range(first, count, n_outputs());
  wiring_.add_tallies(refitted);
  for (Index k = 0; k < count; ++k) {
    units_.data()[first + k].restore(refitted, std::to_string(k), wiring_.sources());
  }
  return refitted.number("change");
}

}  // namespace dopt
