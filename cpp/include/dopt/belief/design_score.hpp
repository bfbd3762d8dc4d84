// What a batch of regressors would teach, and the gradient of that.
#pragma once

#include "dopt/belief/plan_score.hpp"
#include "dopt/belief/planned_covariance.hpp"

namespace dopt {

class DesignScore {
 public:
  // Each planned regressor counts as `share` of a row.
  DesignScore(Criterion criterion, VectorView weights, double share);

  // From P, and the regressors (one a column) that will be learned whatever the plan is.
  void start(const Matrix& covariance, MatrixView committed);
  // The regressors and the gradient have one padded column a row.
  double evaluate(MatrixView planned, MatrixRef gradient);
  // Of the last evaluation: what a move of δ in one of a row's last entries would add by itself,
  // over δ², for a δ of the size of `moves`.
  void second_derivatives(VectorView moves, VectorRef out) const;

 private:
  Criterion criterion_;
  Index size_;
  Vector weights_;
  double share_;
  bool has_nuisance_;
  PlannedCovariance start_;
  PlannedCovariance end_;
  // P given the weights of interest; what it loses is information about the others alone.
  PlannedCovariance nuisance_start_;
  PlannedCovariance nuisance_end_;
  PlannedCovariance::Block rows_;
  PlannedCovariance::Block products_;
};

}  // namespace dopt
