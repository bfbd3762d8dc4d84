#include "dopt/loop/objective.hpp"

#include <algorithm>
#include <cmath>

namespace dopt {

Objective::Objective(const Model& model)
    : dynamics_(model),
      future_(model),
      regressors_(model.n_regressors(), model.input_delay + 1),
      zero_(Vector::Zero(model.n_inputs)),
      y_(model.n_units),
      r_(model.n_units) {
  if (dynamics_.has_features()) of_features_.emplace(model);
}

const Matrix& Objective::regressors(const Learner& learner, const History& history) {
  history.regressor(zero_, regressors_.col(0));
  if (regressors_.cols() > 1) future_ = history;
  for (Index k = 1; k < regressors_.cols(); ++k) {
    learner.predict(regressors_.col(k - 1), y_, r_);
    future_.push(zero_, r_);
    future_.regressor(zero_, regressors_.col(k));
  }
  auto x = regressors_.col(regressors_.cols() - 1);
  if (controller_ != nullptr) dynamics_.stimulus_in(x) = controller_->output(x, zero_, 0);
  return regressors_;
}

Quadratic Objective::quadratic(const Learner& learner, const Domain& domain) {
  const auto x = regressors(learner).col(regressors_.cols() - 1);
  if (!of_features_) return learner.belief().quadratic(x);
  return of_features_->quadratic(learner.belief(), x, domain);
}

double Objective::conclude(const Learner& learner, Domain& domain, Random& random, double sign,
                           Solution& solution) {
  if (!of_features_ || of_features_->was_affine()) return solution.gap();
  of_features_->search(learner.belief(), regressors_.col(regressors_.cols() - 1), domain, random,
                       sign, solution.u);
  return kNaN;
}

}  // namespace dopt
