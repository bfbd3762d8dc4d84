// xᵀPx as a quadratic in the coming stimulus, for the first regressor that it enters.
#pragma once

#include "dopt/loop/learner.hpp"

namespace dopt {

// r = g(M x), kept finite whatever the estimate.
void predict_response(const Learner& learner, VectorView x, VectorRef y, VectorRef r);

class Objective {
 public:
  explicit Objective(const Model& model);

  // Column `input_delay` is that regressor, with the stimulus at zero. The columns before it are
  // the steps in between, whose responses are predicted.
  const Matrix& regressors(const Learner& learner);
  // Valid until the next call.
  Quadratic quadratic(const Learner& learner);

 private:
  History future_;
  Matrix regressors_;
  Vector zero_;
  Vector y_;
  Vector r_;
};

}  // namespace dopt
