// Scores plans in the space of their own rows, for a P that is too large to copy. With G the rows'
// gains, P after them is P - G Gᵀ, so P is only ever multiplied, by all the rows at once.
#pragma once

#include "dopt/belief/covariance_product.hpp"
#include "dopt/belief/plan_score.hpp"

namespace dopt {

class RowScore final : public PlanScore {
 public:
  // Whether it can give that score, and faster than a copy of P would.
  static bool suits(const Scoring& scoring);

  RowScore(const Posterior& posterior, const Scoring& scoring, Index n_inputs);

  void start(MatrixView committed) override;
  double evaluate(MatrixView planned, MatrixRef gradient) override;
  void second_derivatives(VectorView moves, VectorRef out) const override;

 private:
  // Turns v = P x into the product with P after the first `count` rows.
  void downdate(Index count, VectorView x, VectorRef v);
  // Turns column `row` of gains_ from P x into that row's gain, and returns its spread.
  double learn(Index row, VectorView x, double noise);

  const Posterior& posterior_;
  Criterion criterion_;
  Vector weights_;
  double share_;
  CovarianceProduct product_;

  Index committed_ = 0;
  Index rows_ = 0;  // committed and planned
  Matrix gains_;    // k / √s for each of them, one a column
  Matrix pulled_;   // W P x for each planned row, with P after all rows
  Vector overlaps_;
  Vector variances_;    // of the inputs' weights, before any row
  double typical_ = 0;  // Σ xᵀP W P x / Σ xᵀP x over the planned rows
};

}  // namespace dopt
