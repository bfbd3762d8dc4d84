// Scores a plan by the drop in tr(W P), for any belief. W is renewed as the rows grow, a few
// slices with each, so that no step pays for all of it.
#pragma once

#include "dopt/belief/design_score.hpp"
#include "dopt/goals/goal.hpp"

namespace dopt {

class GoalScore final : public DesignScore {
 public:
  // Each planned row counts as `share` of one.
  GoalScore(const Belief& belief, const Goal& goal, const Domain& domain, double share);

  void follow() override;

  void save(Snapshot& snapshot) const override;
  void restore(const Snapshot& snapshot) override;

 private:
  void begin_renewal();
  bool pay_instalment();
  void adopt_matrix();
  void change_basis(const Standardizer& basis) override;
  Eigen::Block<Matrix> adopted();

  std::unique_ptr<Goal> goal_;
  Matrix& dense_;  // W, as the score reads it
  Matrix root_;    // of W, if the goal gives that
  Vector column_;
  double instalment_;
  Index due_ = 0;   // the belief's rows at which the next renewal begins
  Index paid_ = 0;  // instalments of the running renewal; 0 if there is none
};

}  // namespace dopt
