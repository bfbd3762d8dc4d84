// Compares the responses that came with their limits.
#pragma once

#include <cmath>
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

  // Takes the readings as they were told, believed or not.
  void note_sides(VectorView told);
  // Returns the largest share of the way from its level to a limit that a response has gone.
  double observe(VectorView believed);
  // Measures the level afresh if the plant has settled on the other side of a limit from it.
  void review_level(Index unit);
  void follow_levels(VectorView response, double share);

  // The limits, and the space within them, for the drives y = g⁻¹(r).
  const Vector& low() const { return low_; }
  const Vector& high() const { return high_; }
  bool has_limit(Index unit) const {
    return std::isfinite(low_[unit]) || std::isfinite(high_[unit]);
  }
  double room(Index unit) const;  // zero if it has no limit

  const Vector& levels() const { return levels_; }
  bool has_level(Index unit) const;
  bool is_level_outside(Index unit) const { return side_of(unit, levels_[unit]) != 0; }
  // How many readings in a row each unit has had beyond a limit, believed or not. They count as
  // negative if its drive is too low.
  const Vector& outside() const { return outside_; }
  double steps_outside() const { return outside_.cwiseAbs().maxCoeff(); }
  // Whether the level of every such unit is beyond that same limit.
  bool rests_outside() const;
  bool has_been_inside() const { return has_been_inside_; }
  // The steps since each unit with a limit last had a believed reading.
  const Vector& unseen() const { return unseen_; }
  // How much of the way to a limit the last response has gone, if it was towards one.
  double approach() const { return approach_; }

  void transfer(const Transfer& field);

 private:
  double side_of(Index unit, double response) const;

  std::shared_ptr<const Nonlinearity> nonlinearity_;
  Limits limits_;
  Vector low_;
  Vector high_;
  Vector levels_;  // the mean of each unit's first few responses
  Vector counts_;
  Vector scatters_;  // of those responses about it
  Vector last_;      // believed response
  Vector unseen_;
  Vector outside_;
  Vector sides_;  // +1 where a response rises with its drive, and else -1
  Vector level_drives_;
  double approach_ = 0;
  bool has_been_inside_ = false;
};

}  // namespace dopt
