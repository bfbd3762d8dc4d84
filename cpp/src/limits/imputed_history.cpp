#include "dopt/limits/imputed_history.hpp"

#include <cmath>

namespace dopt {

ImputedHistory::ImputedHistory(const Model& model)
    : history_(model), x_(model.n_regressors()), drives_(model.n_units), filled_(model.n_units) {}

// A prediction stands in for a missing response. A new trial goes on from the last one if its first
// response is nearer to that than to rest, and else is taken to have been steady.
void ImputedHistory::push(const Learner& learner, VectorView stimulus, VectorView response,
                          VectorView levels) {
  if (knows_state_ && !response.hasNaN()) {
    history_.push(stimulus, response);
    return;
  }
  history_.regressor(stimulus, x_);
  learner.predict(x_, drives_, filled_);
  const bool has_past = history_.complete();
  Index votes = 0;
  bool any_seen = false;
  for (Index i = 0; i < response.size(); ++i) {
    const double r = response[i];
    if (std::isnan(r)) {
      if (!has_past || learner.belief().n_rows() == 0) filled_[i] = levels[i];
      continue;
    }
    any_seen = true;
    votes += std::abs(r - filled_[i]) < std::abs(r - levels[i]) ? 1 : -1;
    filled_[i] = r;
  }
  if (!knows_state_ && any_seen && (!has_past || votes <= 0)) history_.settle(stimulus, filled_);
  history_.push(stimulus, filled_);
  knows_state_ = knows_state_ || any_seen;
}

void ImputedHistory::transfer(const Transfer& field) {
  history_.transfer(field, "guard.");
  field("guard.knows_state", knows_state_);
}

}  // namespace dopt
