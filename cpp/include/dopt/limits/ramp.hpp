// How far the stimuli may be from rest, before anything is known about the plant and as more is.
// It needs no model: a channel's reach doubles over the model's memory while the channel uses it,
// so a response that dead time has hidden is at most twice one that has been seen.
#pragma once

#include "dopt/domains/domain.hpp"
#include "dopt/model/model.hpp"

namespace dopt {

class Ramp {
 public:
  // `start` is the first share of each channel's range. A domain of isolated points has no ramp.
  Ramp(const Model& model, Domain& domain, double start);

  // Zero where a channel can be, and else the middle of its range.
  const Vector& rest() const { return rest_; }
  void write_bounds(const Domain& domain, VectorRef lower, VectorRef upper) const;

  // `usage` is the largest share of the way to a limit that a response has just gone.
  // The footing is: no model yet, a model, a plant to bring back, a limited response that has been
  // missing for a few steps, or for many.
  enum class Footing { blind, steered, urgent, unseen, lost };
  void observe(VectorView stimulus, double usage, Footing footing);

  void save(Snapshot& snapshot) const;
  void restore(const Snapshot& snapshot);

 private:
  double growth_rate(Footing footing) const;

  double period_;
  bool can_scale_ = false;
  Vector rest_;
  Vector range_;  // from rest to the further bound
  Vector shares_;
  Vector idle_;       // steps since each channel last used half its share
  double usage_ = 0;  // a peak that fades
};

}  // namespace dopt
