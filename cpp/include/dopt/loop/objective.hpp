// xᵀPx as a quadratic in the coming stimulus, for the first regressor that it enters.
#pragma once

#include "dopt/loop/controller.hpp"
#include "dopt/loop/feature_objective.hpp"
#include "dopt/loop/learner.hpp"

namespace dopt {

class Objective {
 public:
  explicit Objective(const Model& model);

  const Dynamics& dynamics() const { return dynamics_; }
  // The controller, if any, that adds to each stimulus. It must outlive this.
  const Controller* controller() const { return controller_; }
  void plan_through(const Controller& controller) { controller_ = &controller; }
  // A history to use in place of the learner's. It too must outlive this.
  void start_from(const History& history) { history_ = &history; }

  // Column `input_delay` is that regressor, with nothing asked. The columns before it are
  // the steps in between, whose responses are predicted.
  const Matrix& regressors(const Learner& learner) {
    return regressors(learner, history_ != nullptr ? *history_ : learner.history());
  }
  const Matrix& regressors(const Learner& learner, const History& history);
  // Valid until the next call.
  Quadratic quadratic(const Learner& learner, const Domain& domain);
  // After that, a solver's answer stands if the quadratic was exact, and its gap is returned.
  // Otherwise it is the start of a search, to maximise or with a `sign` of -1 to minimise.
  double conclude(const Learner& learner, Domain& domain, Random& random, double sign,
                  Solution& solution);

 private:
  Dynamics dynamics_;
  const Controller* controller_ = nullptr;
  const History* history_ = nullptr;
  std::optional<FeatureObjective> of_features_;
  History future_;
  Matrix regressors_;
  Vector zero_;
  Vector y_;
  Vector r_;
};

}  // namespace dopt
