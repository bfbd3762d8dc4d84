// The amplitude: how far the stimuli may be from rest. It needs no model. It doubles at most once
// over the model's memory, and only while it is used and watched, so a response that dead time has
// hidden is at most twice one that has been seen.
#pragma once

#include "dopt/domains/domain.hpp"
#include "dopt/limits/limit_monitor.hpp"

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
  void write_bounds(VectorRef lower, VectorRef upper) const;

  // While a reading is outside, the test's amplitude does not grow. Only the way back may.
  enum class Stance {
    inside,
    outside,
    searching,  // it stays outside at rest, and nothing is known to bring it back
    pulling,    // it has been outside for a while, and the stimulus is known to bring it back
  };
  struct Evidence {
    Stance stance;
    double usage;      // the largest share of the way to a limit that a response has just gone
    double unseen;     // the most steps for which a limited unit has had no believed reading
    double ceiling;    // the largest amplitude that the sensors vouch for
    bool is_steered;   // by a forecast
    bool is_in_doubt;  // a reading is implausible, and may be the doing of the stimuli
  };
  // A stimulus counts by its distance from `origin`, which is usually the rest.
  void observe(VectorView stimulus, VectorView origin, const Evidence& evidence);
  double share_of_range(VectorView stimulus, VectorView origin) const;  // the largest
  double memory() const { return period_; }
  // Whether the stimuli have been at rest for that long, so that no response is their doing.
  bool is_resting() const { return resting_ >= period_; }
  // Whether the responses are now clearly more than noise.
  bool shows_response() const;
  // The share of the way to a limit that forecasts must leave unused. A model of small responses
  // can be sure of itself and wrong about large ones, so it is given the room bit by bit.
  double reserve() const { return reserve_; }

  void transfer(const Transfer& field);

 private:
  // A row for each channel, and a column for each side of the rest: below, and above.
  using BySide = Eigen::Array<double, Eigen::Dynamic, 2>;

  auto range() const { return (highest_ - rest_).cwiseMax(rest_ - lowest_).array().max(1e-300); }
  double growth_rate(const Evidence& evidence) const;
  void grow(Index channel, double doublings, const Evidence& evidence);

  double period_;
  bool may_wind_up_;  // unseen, which a linear plant whose units are its whole state cannot
  bool can_scale_ = false;
  Vector rest_;
  Vector lowest_;  // of the domain
  Vector highest_;

  BySide amplitudes_;  // as shares of the range
  BySide idle_;        // steps since half the amplitude was last used
  Vector credit_;      // doublings that are due at the next stair
  Vector lean_;        // the recent share of steps on the upper side, less that on the lower
  double fade_ = 1;    // what is left of the amplitudes while a sensor is lost
  double reserve_;
  double resting_ = 0;  // steps in a row
  double paused_ = 0;   // steps until the amplitude may grow again
  double usage_ = 0;    // a peak that fades
};

}  // namespace dopt
