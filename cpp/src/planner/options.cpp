#include "dopt/planner/options.hpp"

#include <algorithm>

#include "dopt/base/checks.hpp"
#include "dopt/goals/goal_score.hpp"

namespace dopt {
namespace {

constexpr Index kLongestHorizon = 96;          // steps, without a goal
constexpr Index kShortestGoalPlan = 24;        // steps, in its one pass
constexpr Index kPassesOverGivenHorizon = 20;  // the budget, if the user sets the horizon
constexpr double kHopelessDeadline = 1e-6;  // no step is so quick, so it asks for the least budget
// Later steps can make up for what a plan leaves out, so its rows are scored as half rows, which
// weakens the diminishing returns within it.
constexpr double kRowShare = 0.5;
constexpr Index kSmallModelWork = 7200;        // steps × m, between the next two
constexpr Index kUsualSteps = 288;             // that are simulated for one choice
constexpr Index kSmallModelSteps = 960;        // the most, however small the model
constexpr Index kStepsToSettle = 160;          // with an input for each unit
constexpr Index kFewChannels = 10;             // fewer settle no sooner
constexpr Index kLargeModelWork = 48'000'000;  // steps × m²: about ten milliseconds
constexpr Index kEnoughSteps = 192;            // for a short plan, or else so many passes over it
constexpr Index kEnoughPasses = 8;

// A simulated step costs about m², so small models can afford more of them, and the largest only
// one pass. A plan for many inputs settles in fewer passes, unless they have many units to reach.
Index usual_budget(const Model& model) {
  const Index m = model.n_regressors();
  const Index channels = std::max({kFewChannels, model.n_units, model.n_inputs});
  const Index useful = kStepsToSettle * channels / model.n_inputs;
  const Index affordable = std::min(std::clamp(kSmallModelWork / m, kUsualSteps, kSmallModelSteps),
                                    kLargeModelWork / m / m);
  return std::max(std::min(useful, affordable), kFewestSteps);
}

}  // namespace

PlanSettings::PlanSettings(const Model& model, const LookAheadOptions& options)
    : goal(options.goal),
      scoring{options.criterion, options.weights, kRowShare, kLongestHorizon, model.input_delay},
      has_weights(options.weights.size() > 0),
      budget(usual_budget(model.checked())),
      free_budget(budget),
      deadline(options.effort.deadline) {
  if (!has_weights) scoring.weights.setOnes(model.n_regressors());
  check_size("weights", scoring.weights.size(), model.n_regressors());
  const bool has_features = Dynamics(model).has_features();
  // A third of a response's span shows most of what a move is worth, and a goal's long plan matters
  // more than its passes. It changes so little from step to step that one will do.
  if (goal) {
    span = goal->span();
    hold = goal->hold();
    margin = Extent::kGoalMargin;
    scoring.most_rows = std::clamp<Index>(span / 3, 64, 1000);
    budget = scoring.most_rows;
    free_budget = has_features ? budget : std::clamp<Index>(span / 4, kShortestGoalPlan, budget);
    // Along a limit on a curved plant, one pass leaves the plan on the far side of the room.
    if (has_features)
      budget = std::max(budget, std::min(kSmallModelWork / model.n_regressors(), kUsualSteps));
    passes = rows_per_step = 1;
    head_start = kLongestHorizon;
  }
  if (options.horizon) {
    if (*options.horizon < 1) fail("horizon must be at least 1, got ", *options.horizon);
    scoring.most_rows = *options.horizon;
    budget = free_budget = kPassesOverGivenHorizon * *options.horizon;
  }
  may_save = !goal && !has_features && !options.horizon && !options.effort.budget &&
             kSmallModelWork / model.n_regressors() > kUsualSteps;
  if (options.effort.budget) budget = free_budget = *options.effort.budget;
  if (deadline && *deadline < kHopelessDeadline) {
    budget = free_budget = 0;
    deadline.reset();
  }
}

// A small model's large budget is there for a long memory, and a short plan gains nothing from it.
Index PlanSettings::passes_over(Index horizon, bool is_limited) const {
  const Index affordable = budget_when(is_limited) / horizon;
  return may_save ? std::min(affordable, std::max(kEnoughSteps / horizon, kEnoughPasses))
                  : affordable;
}

std::unique_ptr<PlanScore> PlanSettings::make_score(const Model& model, const Belief& belief,
                                                    const Domain& domain) const {
  const bool has_features = Dynamics(model).has_features();
  if (!goal && !has_features) {
    Scoring sized = scoring;
    if (has_weights) return belief.plan_score(sized);
    sized.amplitudes.setOnes(model.n_regressors());
    Dynamics(model).hold(domain.upper().cwiseMax(-domain.lower()), sized.amplitudes);
    return belief.plan_score(sized);
  }
  std::unique_ptr<DesignScore> score =
      goal ? std::make_unique<GoalScore>(belief, *goal, domain, kRowShare)
           : std::make_unique<DesignScore>(belief, scoring);
  if (has_features) score->standardize(model, domain);
  return score;
}

}  // namespace dopt
