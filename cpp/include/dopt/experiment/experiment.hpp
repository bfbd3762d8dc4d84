// The closed loop: ask for a stimulus, deliver it, tell the response.
#pragma once

#include <memory>
#include <utility>

#include "dopt/goals/goal_gauge.hpp"
#include "dopt/limits/guard.hpp"
#include "dopt/loop/slow_readings.hpp"
#include "dopt/loop/strategy.hpp"
#include "dopt/model/network.hpp"

namespace dopt {

class Experiment {
 public:
  Experiment(Learner learner, std::unique_ptr<Domain> domain, std::unique_ptr<Strategy> strategy,
             std::uint64_t seed);

  // These three come before the first step.
  void keep_within(const Limits& limits, Index record = kKeepAll);
  // The rig adds a controller's output to what is asked, and tells the sum.
  void expect_feedback() { add_controller(true); }
  // Errors are then this goal's; without one they are the weights'.
  void judge_by(const Goal* goal);

  // The same stimulus until the next `tell`.
  const Vector& ask();
  // Makes u, chosen outside, the answer of `ask`, guarded. Fails if it is not in the domain.
  void propose(VectorView u);
  // What was asked for a step that has already been played, and is told next.
  void recall(VectorView asked);
  bool has_asked() const { return has_asked_; }

  // A call that throws changes nothing.
  Status tell(VectorView response);
  Status tell(VectorView response, VectorView stimulus);
  Status step(Network& network) { return tell(network.step(ask())); }
  // Tells the response that the posterior mean predicts; for planning on a copy.
  Verdict imagine();
  // The guard's verdicts on such a plan, to be logged when its steps are told.
  void expect(RowsView plan);
  void new_trial();

  double expected_error() const;
  // Whether that is below `tolerance`, on enough rows to trust it.
  bool has_reached(double tolerance) const;

  // After a step on this network: ‖M - A‖², and ‖ê - e‖² with ê = 0 if the step was not used.
  std::pair<double, double> errors(const Network& network) const;
  // The squared error of the goal's response on it; NaN without a goal.
  double goal_error(const Network& network) const;
  // Whether `ask` may take more than a few microseconds.
  bool asks_slowly() const { return guard_ || strategy_->is_slow() || domain_->is_slow(); }

  Quadratic quadratic() { return objective_.quadratic(learner_, *domain_); }
  const Vector& previous() const { return previous_; }
  const Learner& learner() const { return learner_; }
  const Guard* guard() const { return guard_.get(); }
  // Each step has its own seed, so asking, planning or being interrupted shifts no later draw.
  std::uint64_t step_seed() const { return Random(random_).bits(); }

  // As Learner's, except that `restore` also takes the log, if there is an entry "record".
  void save(Snapshot& snapshot) const;
  void restore(const Snapshot& snapshot);

 private:
  Situation situation(Random& random);
  void accept(VectorView u);
  bool has_feedback() const { return controller_ && controller_->has_feedback(); }
  void add_controller(bool has_feedback);
  void keep_chosen(VectorRef u) const;
  Status tell_guarded(VectorView response, VectorView stimulus);
  Status advance(VectorView response, VectorView stimulus);

  Learner learner_;
  std::unique_ptr<Domain> domain_;
  std::unique_ptr<Strategy> strategy_;
  std::unique_ptr<Guard> guard_;
  std::unique_ptr<Controller> controller_;
  std::unique_ptr<GoalGauge> gauge_;
  Objective objective_;
  SlowReadings slow_;
  Random random_;
  Vector previous_;
  Vector asked_;
  bool has_asked_ = false;
  bool guessing_ = false;
  double gap_ = kNaN;
  Status last_status_ = Status::incomplete;
  Vector x_;
  Vector y_;
  Vector r_;
  Vector u_;
  Vector before_;
};

}  // namespace dopt
