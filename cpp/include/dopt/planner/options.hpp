// What can be asked of the planner, and what it takes where nothing is asked.
#pragma once

#include <optional>

#include "dopt/domains/domain.hpp"
#include "dopt/goals/goal.hpp"
#include "dopt/solvers/effort.hpp"

namespace dopt {

struct LookAheadOptions {
  std::optional<Index> horizon;  // unset: follow the estimated network's memory
  Criterion criterion = Criterion::a_optimal;
  Vector weights;                    // of the regressors; empty for all ones
  Effort effort;                     // the budget counts simulated steps
  std::shared_ptr<const Goal> goal;  // it takes the place of the criterion and the weights
};

inline constexpr Index kShortestHorizon = 12;  // of one that follows the memory
inline constexpr Index kFewestSteps = 8;       // that are simulated, however small the budget
inline constexpr Index kFewestPasses = 6;      // for a plan that is made within one step

// The options with their defaults filled in. The planner knows of a goal only through these.
struct PlanSettings {
  PlanSettings(const Model& model, const LookAheadOptions& options);
  std::unique_ptr<PlanScore> make_score(const Model& model, const Belief& belief,
                                        const Domain& domain) const;
  Index budget_when(bool is_limited) const { return is_limited ? budget : free_budget; }
  Index passes_over(Index horizon, bool is_limited) const;

  std::shared_ptr<const Goal> goal;
  Scoring scoring;           // its most_rows is the longest horizon
  bool has_weights;          // that the user gave
  std::int64_t budget;       // in simulated steps
  std::int64_t free_budget;  // the same without limits on the responses, which a plan must foresee
  bool may_save = false;  // whether a plan that has settled leaves the rest of the budget unspent
  std::optional<double> deadline;
  double margin = Extent::kPlanMargin;
  Index hold = 1;  // steps for which each stimulus is held
  // A horizon that follows the memory covers `span` if it can, but leaves room for `passes`. Few
  // rows cannot tell a long memory, so it is at most head_start + rows / rows_per_step.
  Index span = 0;
  Index passes = kFewestPasses;
  Index head_start = 0;
  Index rows_per_step = 3;
};

}  // namespace dopt
