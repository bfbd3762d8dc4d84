// Scores a plan by the drop in tr(W P), for any belief. W is renewed as the rows grow, a few
// slices with each, so that no step pays for all of it.
#pragma once

#include "dopt/belief/planned_covariance.hpp"
#include "dopt/goals/goal.hpp"

namespace dopt {

class GoalScore final : public PlanScore {
 public:
  // `moves` are the sizes by which the inputs can change. Each planned row counts as `share` of
  // one.
  GoalScore(const Belief& belief, const Goal& goal, VectorView moves, double share);

  void start(MatrixView committed) override;
  double evaluate(MatrixView planned, MatrixRef gradient) override;
  void second_derivatives(VectorView moves, VectorRef out) const override;
  void follow() override;

  void save(Snapshot& snapshot) const override;
  void restore(const Snapshot& snapshot) override;

 private:
  void begin_renewal();
  bool pay_instalment();
  void adopt_matrix();
  void learn(MatrixView regressors, double noise, PlannedCovariance& covariance);

  const Belief& belief_;
  std::unique_ptr<Goal> goal_;
  Index size_;
  double share_;
  double instalment_;
  Index due_ = 0;   // the belief's rows at which the next renewal begins
  Index paid_ = 0;  // instalments of the running renewal; 0 if there is none

  PlannedCovariance weights_;  // W
  PlannedCovariance start_;
  PlannedCovariance end_;
  PlannedCovariance::Block rows_;
  mutable PlannedCovariance::Block products_;
};

}  // namespace dopt
