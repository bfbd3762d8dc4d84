#include "dopt/planner/options.hpp"

#include <algorithm>

#include "dopt/base/checks.hpp"

namespace dopt {

// A third of a response's span shows most of what a move is worth.
Index capacity_for(const LookAheadOptions& options) {
  const Index longest =
      options.goal ? std::clamp<Index>(options.goal->span() / 3, 64, 1000) : kLongestHorizon;
  const Index capacity = options.horizon.value_or(longest);
  if (capacity < 1) fail("horizon must be at least 1, got ", capacity);
  return capacity;
}

Vector weights_for(const Model& model, const LookAheadOptions& options) {
  if (options.weights.size() == 0) return Vector::Ones(model.n_regressors());
  check_size("weights", options.weights.size(), model.n_regressors());
  return options.weights;
}

// No step is quick enough to keep this deadline, so it only asks for the least budget.
bool is_hopeless(const Effort& effort) { return effort.deadline && *effort.deadline < 1e-6; }

// A simulated step costs about m², so small models can afford more of them, and the largest only
// one pass. A plan for many inputs settles in fewer passes, unless they have many units to reach.
std::int64_t budget_for(const Model& model, const LookAheadOptions& options) {
  if (is_hopeless(options.effort)) return 0;
  if (options.effort.budget) return *options.effort.budget;
  if (options.horizon) return 20 * *options.horizon;
  const Index m = model.n_regressors();
  const Index useful = 160 * std::max<Index>({10, model.n_units, model.n_inputs}) / model.n_inputs;
  const Index affordable = std::min(std::clamp<Index>(7200 / m, 288, 960), 48'000'000 / m / m);
  const Index usual = std::max(std::min(useful, affordable), kFewestSteps);
  return options.goal ? std::max(usual * 4 / 3, capacity_for(options)) : usual;
}

}  // namespace dopt
