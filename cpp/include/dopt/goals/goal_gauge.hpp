// A belief's error in a goal's terms: what it expects, and what it has against the truth.
#pragma once

#include "dopt/goals/goal.hpp"

namespace dopt {

class GoalGauge {
 public:
  GoalGauge(const Goal& goal, const Domain& domain);

  double expected_error(const Belief& belief);
  // Whether that is below `tolerance`. While it is far above, a recent W serves to say no.
  bool has_reached(const Belief& belief, double tolerance);
  double error(const Belief& belief, RowsView truth);

 private:
  double trace_with(const Belief& belief);

  std::unique_ptr<Goal> goal_;
  Matrix covariance_;
  Matrix truth_;
  Index weighed_at_ = 0;  // the belief's rows at the last W
};

}  // namespace dopt
