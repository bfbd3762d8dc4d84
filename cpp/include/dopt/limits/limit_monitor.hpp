// Compares the responses that came with their limits.
#pragma once

#include <algorithm>
#include <optional>

#include "dopt/base/snapshot.hpp"
#include "dopt/model/model.hpp"

namespace dopt {

struct Limits {
  Vector lower;  // of each unit's response; infinite where there is none
  Vector upper;
  double risk = 0.01;   // the share of steps on which some response may be outside
  double start = 1e-3;  // the share of the stimuli's range that is tried first
  std::optional<Vector> operating_point = std::nullopt;  // a stimulus that is known to be safe
};

class LimitMonitor {
 public:
  static constexpr double kStepsToLose = 20;  // sight of a unit

  LimitMonitor(const Model& model, const Limits& limits);

  // Returns the largest share of the way from its first level to a limit that a response has gone.
  double observe(VectorView response);
  // For when the first responses were wrong, or the plant has since settled elsewhere.
  void forget_level(Index unit) { counts_[unit] = scatters_[unit] = 0; }
  void follow_levels(VectorView response);

  // The limits, and the space within them, for the drives y = g⁻¹(r).
  const Vector& low() const { return low_; }
  const Vector& high() const { return high_; }
  double room(Index unit) const;
  // From the unit's level to the nearer limit, as a response; infinite if it has none.
  double distance_to_limit(Index unit) const;
  // The standard deviations to keep from a limit: the normal quantile of the risk, and more for as
  // long as responses have been outside more often than that.
  double quantile() const { return quantile_; }
  double caution() const { return quantile_ + surplus_; }
  // For the misses of a young model, which say little of what it will be.
  void forgive() { surplus_ = std::min(surplus_, 0.5); }

  const Vector& levels() const { return levels_; }
  // These two are the first such unit with a limit, or -1.
  Index unit_outside_at_start() const;
  Index unit_unseen_for(double steps) const;
  double steps_unseen(Index unit) const { return unseen_[unit]; }
  bool has_been_inside() const { return has_been_inside_; }
  // How much of the way to a limit the last response has gone, if it was towards one.
  double approach() const { return approach_; }
  bool is_outside() const { return is_outside_; }

  void save(Snapshot& snapshot) const;
  void restore(const Snapshot& snapshot);

 private:
  std::shared_ptr<const Nonlinearity> nonlinearity_;
  Limits limits_;
  Vector low_;
  Vector high_;
  double quantile_;
  double surplus_ = 0;
  Vector levels_;  // the mean of each unit's first few responses
  Vector counts_;
  Vector scatters_;  // of those responses about it
  Vector unseen_;    // steps since each unit with a limit last responded
  Vector level_drives_;
  double approach_ = 0;
  bool has_been_inside_ = false;
  bool is_outside_ = false;
};

}  // namespace dopt
