// A history without gaps, so that the guard is never blind for a whole window of lags.
#pragma once

#include "dopt/loop/learner.hpp"

namespace dopt {

class ImputedHistory {
 public:
  explicit ImputedHistory(const Model& model);

  const History& history() const { return history_; }
  // False from the start of a trial until its first response, which shows where the plant is.
  bool knows_state() const { return knows_state_; }
  void new_trial() { knows_state_ = false; }
  // For when the responses before the coming one were off by this much.
  void shift(VectorView by) { history_.shift(by); }
  // `levels` are the responses at rest.
  void push(const Learner& learner, VectorView stimulus, VectorView response, VectorView levels);

  void transfer(const Transfer& field);

 private:
  History history_;
  bool knows_state_ = false;
  Vector x_;
  Vector drives_;
  Vector filled_;
};

}  // namespace dopt
