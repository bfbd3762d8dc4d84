// Receding-horizon design: improve a plan for the coming steps, deliver its first stimulus, and
// start the next step from the rest.
#pragma once

#include <optional>

#include "dopt/loop/strategy.hpp"
#include "dopt/planner/edge_escape.hpp"
#include "dopt/planner/rollout.hpp"

namespace dopt {

struct LookAheadOptions {
  std::optional<Index> horizon;  // unset: follow the estimated network's memory
  Criterion criterion = Criterion::a_optimal;
  Vector weights;  // of the regressors; empty for all ones
  Effort effort;   // the budget counts simulated steps
};

class LookAhead final : public Strategy {
 public:
  LookAhead(const Model& model, const LookAheadOptions& options);

  void prepare(const Learner& learner) override { score_ = learner.belief().plan_score(scoring_); }
  double choose(const Situation& situation, VectorRef u) override;
  void advance(const Learner& learner, Status status) override;
  void observe(const Domain& domain, VectorView stimulus, Status status) override {
    escape_.observe(domain, stimulus, status);
  }
  bool is_slow() const override { return true; }
  void save(Snapshot& snapshot) const override;
  void restore(const Snapshot& snapshot) override;

 private:
  void start(const Situation& situation);
  void inherit_plan(const Situation& situation);
  Index estimate_memory(const Situation& situation);
  void project(const Situation& situation, Index count);
  // Scores plan_, keeps it if it is the best, and sets gradient_.
  void evaluate();
  void ascend(const Situation& situation, Index passes, Meter& meter);
  void polish_first(const Situation& situation);

  Effort effort_;
  std::int64_t default_budget_;
  bool adapts_horizon_;
  Rollout rollout_;
  Scoring scoring_;
  std::unique_ptr<PlanScore> score_;
  EdgeEscape escape_;

  // Carried from step to step, and written only once a choice is complete.
  Index carried_horizon_;
  Matrix carried_;

  // Plans have one stimulus a column. A position is a stimulus in the coordinates that make the
  // domain's bounding box [-1, 1]; the plan is its projection on the domain.
  Index memory_ = 0;
  Index horizon_;
  Index unscored_ = 0;   // leading steps that only fill the lags
  Index inherited_ = 0;  // leading steps that the last plan had too
  Vector center_;
  Vector half_width_;
  Vector inverse_half_width_;
  Vector reach_;    // the largest magnitude of each channel
  Vector agility_;  // the share of its range in which a channel is moved about
  Matrix position_;
  Matrix velocity_;
  Matrix plan_;
  Matrix gradient_;
  Matrix by_regressor_;
  double penalty_ = 0;

  double best_score_ = 0;
  Matrix best_plan_;
  Vector best_slope_;  // in the first stimulus
  Vector best_curvature_;
  Matrix model_h_;
  Vector model_b_;
  Solution polished_;
};

}  // namespace dopt
