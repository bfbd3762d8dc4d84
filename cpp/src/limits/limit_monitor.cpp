#include "dopt/limits/limit_monitor.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/checks.hpp"

namespace dopt {
namespace {

constexpr double kResponsesInLevel = 8;

double normal_quantile_above(double tail) {
  double low = 0;
  double high = 40;
  while (high - low > 1e-9) {
    const double middle = (low + high) / 2;
    (std::erfc(middle / std::sqrt(2.0)) / 2 > tail ? low : high) = middle;
  }
  return high;
}

// A limit beyond g's range is none: its drive is infinite, on the side to which g sends it.
Vector drives_at(const Nonlinearity& g, VectorView limits, double side) {
  Vector probes[] = {Vector(g.size()), Vector(g.size())};
  g.forward(Vector::Zero(g.size()), probes[0]);
  g.forward(Vector::Ones(g.size()), probes[1]);
  const auto within = limits.array() > g.lower().array() && limits.array() < g.upper().array();
  Vector drives(g.size());
  g.inverse(Vector(within.select(limits, probes[0])), drives);
  for (Index i = 0; i < drives.size(); ++i) {
    if (within[i] && !std::isnan(drives[i])) continue;
    drives[i] = (probes[1][i] >= probes[0][i] ? side : -side) * kInfinity;
  }
  return drives;
}

}  // namespace

LimitMonitor::LimitMonitor(const Model& model, const Limits& limits)
    : nonlinearity_(model.checked().nonlinearity),
      limits_(limits),
      levels_(Vector::Zero(model.n_units)),
      counts_(levels_),
      scatters_(levels_),
      unseen_(levels_),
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
  const Vector ends[] = {drives_at(*nonlinearity_, limits.lower, -1),
                         drives_at(*nonlinearity_, limits.upper, 1)};
  low_ = ends[0].cwiseMin(ends[1]);
  high_ = ends[0].cwiseMax(ends[1]);
  const Index limited = (low_.array().isFinite() || high_.array().isFinite()).count();
  quantile_ = normal_quantile_above(limits.risk / static_cast<double>(std::max<Index>(limited, 1)));
}

double LimitMonitor::observe(VectorView response) {
  constexpr double kSurplusPerMiss = 0.25;
  constexpr double kMostSurplus = 3;
  constexpr double kMostMirrored = 0.75;
  double usage = 0;
  bool levels_moved = false;
  is_outside_ = false;
  approach_ = 0;
  for (Index i = 0; i < response.size(); ++i) {
    const double r = response[i];
    const bool limited = std::isfinite(low_[i]) || std::isfinite(high_[i]);
    unseen_[i] = limited && !std::isfinite(r) ? unseen_[i] + 1 : 0;
    if (!std::isfinite(r)) continue;
    if (counts_[i] < kResponsesInLevel) {
      counts_[i] += 1;
      const double surprise = r - levels_[i];
      levels_[i] += surprise / counts_[i];
      scatters_[i] += surprise * (r - levels_[i]);
      levels_moved = true;
    }
    is_outside_ = is_outside_ || r < limits_.lower[i] || r > limits_.upper[i];
    const double below = levels_[i] - limits_.lower[i];
    const double above = limits_.upper[i] - levels_[i];
    if (below <= 0 || above <= 0) continue;
    // Noise that alone would take over a third of the way does not count, or nothing could start.
    const double noise = std::sqrt(scatters_[i] / std::max(counts_[i] - 1, 1.0));
    const double excused = std::max(4 * noise - std::min(below, above) / 3, 0.0);
    const double move = r - levels_[i] - std::clamp(r - levels_[i], -excused, excused);
    // A move away from the nearer limit shows what the opposite stimulus would do.
    const double mirrored = std::min(std::abs(move) / std::min(below, above), kMostMirrored);
    approach_ = std::max({approach_, move / above, -move / below});
    usage = std::max({usage, approach_, mirrored});
  }
  if (levels_moved) nonlinearity_->inverse(levels_, level_drives_);
  has_been_inside_ = has_been_inside_ || (!is_outside_ && counts_.maxCoeff() > 0);
  const double misses = (is_outside_ && has_been_inside_ ? 1 : 0) - limits_.risk / 2;
  surplus_ = std::clamp(surplus_ + kSurplusPerMiss * misses, 0.0, kMostSurplus);
  return usage;
}

void LimitMonitor::follow_levels(VectorView response) {
  for (Index i = 0; i < response.size(); ++i) {
    if (counts_[i] < kResponsesInLevel || !std::isfinite(response[i])) continue;
    levels_[i] += (response[i] - levels_[i]) / kResponsesInLevel;
  }
  nonlinearity_->inverse(levels_, level_drives_);
}

double LimitMonitor::distance_to_limit(Index unit) const {
  return std::min(std::abs(limits_.upper[unit] - levels_[unit]),
                  std::abs(levels_[unit] - limits_.lower[unit]));
}

double LimitMonitor::room(Index unit) const {
  const double between = (high_[unit] - low_[unit]) / 2;
  const double to_limit = std::min(std::abs(high_[unit] - level_drives_[unit]),
                                   std::abs(level_drives_[unit] - low_[unit]));
  const double room = std::isfinite(between) && !(to_limit < between) ? between : to_limit;
  return std::isfinite(room) ? room : 0;
}

Index LimitMonitor::unit_outside_at_start() const {
  for (Index i = 0; i < levels_.size(); ++i) {
    const bool inside = levels_[i] >= limits_.lower[i] && levels_[i] <= limits_.upper[i];
    if (counts_[i] >= kResponsesInLevel && !inside) return i;
  }
  return -1;
}

Index LimitMonitor::unit_unseen_for(double steps) const {
  Index unit = 0;
  return unseen_.maxCoeff(&unit) >= steps ? unit : -1;
}

void LimitMonitor::save(Snapshot& snapshot) const {
  snapshot.put("watch.levels", levels_);
  snapshot.put("watch.counts", counts_);
  snapshot.put("watch.scatters", scatters_);
  snapshot.put("watch.unseen", unseen_);
  snapshot.put_number("watch.approach", approach_);
  snapshot.put_number("watch.surplus", surplus_);
  snapshot.put_number("watch.has_been_inside", has_been_inside_ ? 1 : 0);
  snapshot.put_number("watch.is_outside", is_outside_ ? 1 : 0);
}

void LimitMonitor::restore(const Snapshot& snapshot) {
  levels_ = snapshot.vector("watch.levels", levels_.size());
  counts_ = snapshot.vector("watch.counts", counts_.size()).cwiseMax(0);
  scatters_ = snapshot.vector("watch.scatters", levels_.size()).cwiseMax(0);
  unseen_ = snapshot.vector("watch.unseen", levels_.size());
  approach_ = snapshot.has("watch.approach") ? snapshot.number("watch.approach") : 0;
  surplus_ = std::max(snapshot.number("watch.surplus"), 0.0);
  has_been_inside_ = snapshot.count("watch.has_been_inside") != 0;
  is_outside_ = snapshot.count("watch.is_outside") != 0;
  if (counts_.maxCoeff() > 0) nonlinearity_->inverse(levels_, level_drives_);
}

}  // namespace dopt
