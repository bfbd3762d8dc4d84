// The first rule of the guard: while a reading is beyond a limit, no stimulus pushes that way
// harder than the operating point does. A channel whose direction is not clear might.
#pragma once

#include "dopt/limits/correction.hpp"

namespace dopt {

class Retreat {
 public:
  explicit Retreat(const Model& model);

  using Problem = Correction::Problem;
  struct Evidence {
    const Vector& outside;  // positive for a unit whose drive is too high, negative if too low
    const Vector& noise;    // the deviation of each unit's
    double clear;           // the standard errors from which an effect is
  };
  // Whether some channel, moved to a bound of the constraints, clearly shows a way back for a unit
  // that is outside, or certainly offers none.
  bool has_clear_effect(const Problem& problem, const Evidence& evidence);
  // Returns channels of u to rest until it obeys the rule. It is then a point of the domain.
  void enforce(const Problem& problem, const Evidence& evidence, VectorRef u);

 private:
  void measure(const Problem& problem, const Evidence& evidence, VectorView u);
  void heed_slopes(const Problem& problem, const Vector& outside, VectorView u);
  Index pushed_unit(const Evidence& evidence) const;

  Vector furthest_;
  Matrix pushes_;  // outwards, on each unit by each channel, and their standard errors
  Matrix errors_;
  Vector at_rest_;      // the drives in the end
  Vector persistence_;  // how far a lasting error of one deviation moves them
  Vector nudged_;       // the change in the next drives
  Vector point_;
  Vector x_at_rest_;
  Vector x_;
};

}  // namespace dopt
