// Keeps the responses within limits, whatever the strategy. Before a choice it sets up the chance
// constraints, and after it corrects the stimulus. It is a statistical guard that rests on the
// model.
#pragma once

#include "dopt/limits/correction.hpp"
#include "dopt/limits/forecast_spread.hpp"
#include "dopt/limits/imputed_history.hpp"
#include "dopt/limits/limit_monitor.hpp"
#include "dopt/limits/ramp.hpp"

namespace dopt {

// What the guard made of a stimulus. The values are part of the file format.
enum class Verdict { unchanged = 0, changed = 1, none_safe = 2 };

class Guard {
 public:
  Guard(const Model& model, Domain& domain, const Limits& limits, Index record = kKeepAll);

  const ChanceConstraints& constraints() const { return constraints_; }
  // Both take a situation with these constraints. `correct` returns whether it changed u.
  void survey(const Situation& situation);
  bool correct(const Situation& situation, VectorRef u);
  const Vector& rest() const { return ramp_.rest(); }
  void new_trial() { history_.new_trial(); }
  // After every step, with the stimulus that the plant got.
  void advance(const Learner& learner, VectorView stimulus, VectorView response) {
    history_.push(learner, stimulus, response, monitor_.levels());
  }
  // After every step that was not imagined, with the part of the stimulus that the domain bounds.
  void observe(const Belief& belief, VectorView stimulus, VectorView response);

  const LimitMonitor& monitor() const { return monitor_; }
  // The first unit whose limits are too close for its noise, and the first that no stimulus could
  // keep inside, or -1.
  Index cramped_unit() const { return cramped_unit_; }
  Index lost_unit() const { return lost_unit_; }
  const StepLog& verdicts() const { return verdicts_; }

  // As Learner's: `restore` takes the verdicts if there is an entry "record.guard".
  void save(Snapshot& snapshot) const;
  void restore(const Snapshot& snapshot);

 private:
  void adapt_horizon(Index rows);
  void set_bounds(const Belief& belief);
  bool can_steer(const Situation& situation);
  Index unit_beyond_limits() const;
  Correction::Problem problem(const Situation& situation) {
    return {situation, rollout_, input_lags_ + horizon_, ramp_.rest()};
  }

  Index input_lags_;
  ImputedHistory history_;
  LimitMonitor monitor_;
  Ramp ramp_;
  ForecastSpread spread_;
  Rollout rollout_;
  Correction correction_;
  ChanceConstraints constraints_;
  StepLog verdicts_;

  Vector held_;    // the stimulus that was last found safe to hold
  Index horizon_;  // of the forecast, once the stimulus has left the input lags
  Verdict verdict_ = Verdict::unchanged;  // of the stimulus that waits for its response
  Index cramped_unit_ = -1;
  Index lost_unit_ = -1;

  Matrix plan_;
  Matrix undisturbed_;
  Vector reach_;
  Vector x_;
};

}  // namespace dopt
