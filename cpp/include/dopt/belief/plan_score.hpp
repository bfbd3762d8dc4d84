// What a batch of regressors would teach one belief, and the gradient of that.
#pragma once

#include "dopt/base/snapshot.hpp"

namespace dopt {

// a_optimal: the drop in Σ weights[j] P[j,j].
// d_optimal: the drop in ln |P| over the regressors whose weight is positive.
enum class Criterion { a_optimal, d_optimal };

struct Scoring {
  Criterion criterion;
  Vector weights;   // of the regressors
  double share;     // each planned regressor counts as this much of a row
  Index most_rows;  // in one evaluation
  Index most_committed = 0;
  // Each regressor's largest size, or 1 if it is no input; empty if the user gave the weights.
  Vector amplitudes = {};

  // Whether some weights count only for what they tell about the others.
  bool has_nuisance() const {
    return criterion == Criterion::d_optimal && (weights.array() == 0).any();
  }
};

// Checks the regressors' weights, and scales the largest to 1.
Vector relative_weights(VectorView weights);

// It reads the belief that made it, which must outlive it.
class PlanScore {
 public:
  virtual ~PlanScore() = default;

  // From the belief as it is now, and the regressors (one a column) that will be learned whatever
  // the plan is.
  virtual void start(MatrixView committed) = 0;
  // The regressors and the gradient have one padded column a row.
  virtual double evaluate(MatrixView planned, MatrixRef gradient) = 0;
  // Of the last evaluation: what a move of δ in one of a row's last entries would add by itself,
  // over δ², for a δ of the size of `moves`.
  virtual void second_derivatives(VectorView moves, VectorRef out) const = 0;
  // To be called after every row that the belief learns.
  virtual void follow() {}

  virtual void save(Snapshot& /*snapshot*/) const {}
  virtual void restore(const Snapshot& /*snapshot*/) {}
};

}  // namespace dopt
