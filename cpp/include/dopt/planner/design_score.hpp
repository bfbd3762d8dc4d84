// What a batch of regressors would teach, and the gradient of that.
#pragma once

#include "dopt/base/types.hpp"

namespace dopt {

// a_optimal: the drop in Σ weights[j] P[j,j].
// d_optimal: the drop in ln |P| over the regressors whose weight is positive.
enum class Criterion { a_optimal, d_optimal };

class DesignScore {
 public:
  DesignScore(Criterion criterion, VectorView weights);

  // From P, and the regressors (one a column) that will be learned whatever the plan is.
  void start(const Matrix& covariance, MatrixView committed);
  // The regressors are padded. Each counts as `share` of a row.
  double evaluate(const Matrix& regressors, Index count, double share, Matrix& gradient);
  // Of the last evaluation: what a move of δ in one of a row's last entries would add by itself,
  // over δ², for a δ of the size of `moves`.
  void curvature(VectorView moves, double share, VectorRef out) const;

 private:
  double downdate(Matrix& covariance, const double* x, double share);

  Criterion criterion_;
  Vector weights_;
  bool has_nuisance_;
  Matrix start_;
  Matrix end_;
  // P given the weights of interest; what it loses is information about the others alone.
  Matrix nuisance_start_;
  Matrix nuisance_end_;
  Vector gain_;
  Vector x_;
};

}  // namespace dopt
