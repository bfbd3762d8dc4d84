// How far the stimuli may be from rest, before anything is known about the plant and as more is.
// It needs no model: a channel's reach doubles over the model's memory while the channel uses it,
// so a response that dead time has hidden is at most twice one that has been seen.
#pragma once

#include "dopt/domains/domain.hpp"
#include "dopt/limits/limit_monitor.hpp"
#include "dopt/limits/sensor.hpp"

namespace dopt {

class Ramp {
 public:
  // A domain of isolated points has no ramp.
  Ramp(const Model& model, Domain& domain, const Limits& limits);

  // The operating point. Until one is known, zero where a channel can be, and else the middle of
  // its range.
  const Vector& rest() const { return rest_; }
  // Takes the point of the domain that is nearest to this stimulus.
  void rest_at(Domain& domain, VectorView stimulus);
  void write_bounds(const Domain& domain, VectorRef lower, VectorRef upper) const;

  // `usage` is the largest share of the way to a limit that a response has just gone.
  // The footing is: no model yet, a model, a plant to bring back, a limited response that has been
  // missing for a few steps, or for many.
  enum class Footing { blind, steered, urgent, unseen, lost };
  // A channel counts as used if the stimulus is far enough from `origin`, which is usually the
  // rest.
  void observe(VectorView stimulus, VectorView origin, double usage, Footing footing);
  // Whether no channel has been used for the model's memory.
  bool is_idle() const { return idle_.minCoeff() >= period_; }
  Excitation excitation(VectorView stimulus, VectorView origin) const;
  // The share of the way to a limit that forecasts must leave unused. A model of small responses
  // can be sure of itself and wrong about large ones, so it is given the room bit by bit.
  double reserve() const { return reserve_; }

  void save(Snapshot& snapshot) const;
  void restore(const Snapshot& snapshot, const Domain& domain);

 private:
  void measure_range(const Domain& domain);
  bool leaps(VectorView stimulus, VectorView origin) const;
  double growth_rate(Footing footing) const;
  double stair(Index channel) const;

  double period_;
  double telling_share_;  // of the range: a stimulus that any working sensor shows
  double reserve_;
  bool may_wind_up_;  // unseen, which a linear plant whose units are its whole state cannot
  bool can_scale_ = false;
  Vector rest_;
  Vector range_;  // from rest to the further bound
  Vector shares_;
  Vector proven_;         // the shares that were reached before an upset or a lost sensor
  Vector idle_;           // steps since each channel last used half its share
  Vector leaning_;        // steps for which it has done so on one side, with that side's sign
  Vector furthest_;       // that each channel has gone down, and then up
  double untried_ = 0;    // steps until the last leap has shown its effect
  double on_stairs_ = 0;  // steps, up to two periods, in which no response has shown
  double usage_ = 0;      // a peak that fades
};

}  // namespace dopt
