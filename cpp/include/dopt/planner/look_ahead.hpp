// Receding-horizon design: improve a plan for the coming steps, deliver its first stimulus, and
// start the next step from the rest.
#pragma once

#include "dopt/loop/strategy.hpp"
#include "dopt/planner/ascent.hpp"
#include "dopt/planner/options.hpp"
#include "dopt/planner/pass_timer.hpp"
#include "dopt/planner/rollout.hpp"

namespace dopt {

class LookAhead final : public Strategy {
 public:
  LookAhead(const Model& model, const LookAheadOptions& options);

  void prepare(const Learner& learner, const Domain& domain) override;
  double choose(const Situation& situation, VectorRef u) override;
  void advance(const Learner& learner, Status status) override;
  bool is_slow() const override { return true; }
  Hazards hazards() const override { return {settings_.goal == nullptr, true}; }
  void save(Snapshot& snapshot) const override;
  void restore(const Snapshot& snapshot) override;

 private:
  void start(const Situation& situation);
  Index longest_memory(const Belief& belief) const;
  Index estimate_memory(const Situation& situation, Index most);
  // Scores plan_, keeps it if it is the best, and sets gradient_.
  void evaluate();
  void plan_fully(const Situation& situation, Index passes, Meter& meter);
  void plan_over_steps(const Situation& situation, Index passes, Meter& meter);
  bool may_pass_again(Meter& meter) const;
  void solve_quickly(const Situation& situation, const Quadratic& quadratic);
  bool propose_first(const Situation& situation);
  bool is_way_open(Domain& domain);
  void polish_first(const Situation& situation);

  PlanSettings settings_;
  Effort untimed_;  // the deadline is the timer's to keep
  PassTimer timer_;
  bool adapts_horizon_;
  Rollout rollout_;
  std::unique_ptr<PlanScore> score_;
  Ascent ascent_;

  // Carried from step to step, and written only once a choice is complete.
  Index carried_horizon_;
  Matrix carried_;  // the ascent's positions

  Index memory_ = 0;
  Index horizon_;
  Index unscored_ = 0;  // leading steps that only fill the lags
  Index passes_ = 0;    // made for this choice
  Matrix plan_;         // one stimulus a column
  Matrix gradient_;
  Matrix by_regressor_;
  Rollout::Penalties penalties_;

  double best_score_ = 0;
  Matrix best_plan_;
  Vector best_slope_;  // in the first stimulus
  Vector best_second_derivatives_;
  Matrix model_h_;
  Vector model_b_;
  Solution proposal_;
};

}  // namespace dopt
