// What can be asked of the planner, and what it takes where nothing is asked.
#pragma once

#include <optional>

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

// Of a horizon that follows the memory.
inline constexpr Index kShortestHorizon = 12;
inline constexpr Index kLongestHorizon = 96;
inline constexpr Index kFewestSteps = 8;  // that are simulated, however small the budget

Index capacity_for(const LookAheadOptions& options);  // the longest horizon
Vector weights_for(const Model& model, const LookAheadOptions& options);
std::int64_t budget_for(const Model& model, const LookAheadOptions& options);
bool is_hopeless(const Effort& effort);

}  // namespace dopt
