// Outputs that are read only now and then, as by an analyser, would leave no row whole. Once that
// is clear, each reading is held until the next is due, so that the test goes on learning.
#pragma once

#include "dopt/base/snapshot.hpp"

namespace dopt {

class SlowReadings {
 public:
  explicit SlowReadings(Index n_units);

  bool are_held() const { return are_held_; }
  // The response with held readings in its gaps.
  const Vector& held(VectorView response);
  // For each unit, the steps that it usually goes unread; zero unless they are held.
  const Vector& usual_waits() const { return usual_waits_; }
  void observe(VectorView response, bool was_learned);

  void transfer(const Transfer& field);

 private:
  bool are_held_ = false;
  Index unlearned_ = 0;  // steps in a row
  Index gaps_ = 0;       // that have ended among them
  Vector latest_;
  Vector waits_;  // since the latest reading
  Vector usual_waits_;
  Vector held_;
};

}  // namespace dopt
