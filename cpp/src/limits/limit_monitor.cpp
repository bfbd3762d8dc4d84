#include "dopt/limits/limit_monitor.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/checks.hpp"

namespace dopt {
namespace {

constexpr double kResponsesInLevel = 8;  // they come before the first doubling
// With half as many, the noise would seem under 0.6 of its size in one start of twelve, and then
// pass for a response. The later ones count by their changes, which a slow response hardly adds to.
constexpr double kResponsesInNoise = 16;
constexpr double kMostMirrored = 0.75;  // a move away from a limit never stops the test

}  // namespace

LimitMonitor::LimitMonitor(const Model& model, const Limits& limits)
    : nonlinearity_(model.checked().nonlinearity),
      limits_(limits),
      levels_(Vector::Zero(model.n_units)),
      counts_(levels_),
      scatters_(levels_),
      last_(levels_),
      unseen_(levels_),
      outside_(levels_),
      sides_(Vector::Ones(model.n_units)),
      level_drives_(levels_) {
  check_size("the lower limits", limits.lower.size(), model.n_units);
  check_size("the upper limits", limits.upper.size(), model.n_units);
  if (!(limits.risk > 0 && limits.risk <= 0.5)) fail("risk must be in (0, 0.5], got ", limits.risk);
  for (Index i = 0; i < model.n_units; ++i) {
    const double least = std::max(limits.lower[i], nonlinearity_->lower()[i]);
    if (least < std::min(limits.upper[i], nonlinearity_->upper()[i])) continue;
    fail("the limits of unit ", i, " must leave room within the nonlinearity's range, got ",
         limits.lower[i], " to ", limits.upper[i]);
  }
  const Vector ends[] = {nonlinearity_->drives_of_limits(limits.lower, -1),
                         nonlinearity_->drives_of_limits(limits.upper, 1)};
  low_ = ends[0].cwiseMin(ends[1]);
  high_ = ends[0].cwiseMax(ends[1]);
  sides_ = (ends[0].array() < ends[1].array()).select(sides_, -sides_);
}

// +1 if the drive of this response is too high, -1 if it is too low, and else 0.
double LimitMonitor::side_of(Index unit, double response) const {
  if (response > limits_.upper[unit]) return sides_[unit];
  return response < limits_.lower[unit] ? -sides_[unit] : 0;
}

void LimitMonitor::note_sides(VectorView told) {
  for (Index i = 0; i < told.size(); ++i) {
    if (std::isnan(told[i])) continue;
    const double side = side_of(i, told[i]);
    outside_[i] = side + (side * outside_[i] > 0 ? outside_[i] : 0);
  }
}

double LimitMonitor::observe(VectorView believed) {
  double usage = 0;
  bool levels_moved = false;
  approach_ = 0;
  for (Index i = 0; i < believed.size(); ++i) {
    const double r = believed[i];
    unseen_[i] = has_limit(i) && !std::isfinite(r) ? unseen_[i] + 1 : 0;
    if (!std::isfinite(r)) continue;
    if (!has_level(i)) {
      counts_[i] += 1;
      const double residual = r - levels_[i];
      levels_[i] += residual / counts_[i];
      scatters_[i] += residual * (r - levels_[i]);
      levels_moved = true;
    } else if (counts_[i] < kResponsesInNoise) {
      counts_[i] += 1;
      scatters_[i] += (r - last_[i]) * (r - last_[i]) / 2;
    }
    last_[i] = r;
    const double below = levels_[i] - limits_.lower[i];
    const double above = limits_.upper[i] - levels_[i];
    // From outside, responses must be seen well before anything can steer by them.
    const double width = std::isfinite(below + above) ? below + above : 0;
    const double nearer = std::min(below, above);
    const double distance =
        std::max(nearer > 0 ? nearer : std::max(width / 2, -2 * nearer), 1e-300);
    // Noise that alone would take over a third of the way does not count, or nothing could start.
    const double noise = std::sqrt(scatters_[i] / std::max(counts_[i] - 1, 1.0));
    const double excused = std::max(4 * noise - distance / 3, 0.0);
    const double move = r - levels_[i] - std::clamp(r - levels_[i], -excused, excused);
    if (nearer > 0) approach_ = std::max({approach_, move / above, -move / below});
    // A move away from the nearer limit shows what the opposite stimulus would do.
    usage = std::max({usage, approach_, std::min(std::abs(move) / distance, kMostMirrored)});
  }
  if (levels_moved) nonlinearity_->inverse(levels_, level_drives_);
  has_been_inside_ = has_been_inside_ || (steps_outside() == 0 && counts_.maxCoeff() > 0);
  return usage;
}

void LimitMonitor::review_level(Index unit) {
  if (is_level_outside(unit) != (outside_[unit] != 0)) counts_[unit] = scatters_[unit] = 0;
}

void LimitMonitor::follow_levels(VectorView response, double share) {
  for (Index i = 0; i < response.size(); ++i) {
    if (!has_level(i) || !std::isfinite(response[i])) continue;
    levels_[i] += share * (response[i] - levels_[i]);
  }
  nonlinearity_->inverse(levels_, level_drives_);
}

bool LimitMonitor::has_level(Index unit) const { return counts_[unit] >= kResponsesInLevel; }

double LimitMonitor::room(Index unit) const {
  const double between = (high_[unit] - low_[unit]) / 2;
  const double to_limit = std::min(std::abs(high_[unit] - level_drives_[unit]),
                                   std::abs(level_drives_[unit] - low_[unit]));
  const double room = std::isfinite(between) && !(to_limit < between) ? between : to_limit;
  return std::isfinite(room) ? room : 0;
}

bool LimitMonitor::rests_outside() const {
  for (Index i = 0; i < levels_.size(); ++i) {
    if (outside_[i] != 0 && side_of(i, levels_[i]) * outside_[i] <= 0) return false;
  }
  return true;
}

void LimitMonitor::transfer(const Transfer& field) {
  field("watch.levels", levels_);
  field("watch.counts", counts_);
  field("watch.scatters", scatters_);
  if (field.has("watch.last")) {  // else the noise was taken from the level's responses alone
    field("watch.last", last_);
  } else {
    for (Index i = 0; i < counts_.size(); ++i) {
      if (!has_level(i)) continue;
      scatters_[i] *= (kResponsesInNoise - 1) / (counts_[i] - 1);
      counts_[i] = kResponsesInNoise;
    }
  }
  field("watch.unseen", unseen_);
  field("watch.outside", outside_);
  field("watch.approach", approach_);
  field("watch.has_been_inside", has_been_inside_);
  if (counts_.maxCoeff() > 0) nonlinearity_->inverse(levels_, level_drives_);
}

}  // namespace dopt
