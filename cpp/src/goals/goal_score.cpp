#include "dopt/goals/goal_score.hpp"

#include <algorithm>

namespace dopt {

GoalScore::GoalScore(const Belief& belief, const Goal& goal, VectorView moves, double share)
    : DesignScore(belief, {Criterion::a_optimal, Vector::Ones(belief.n_regressors()), share, 0}),
      goal_(goal.clone()),
      instalment_(std::max(1.5e6, goal.work() / 64)) {
  dense_weights_.emplace(size_);
  goal_->estimate().moves = moves;
  begin_renewal();
  while (!pay_instalment()) continue;
  adopt_matrix();
}

void GoalScore::begin_renewal() {
  goal_->estimate().take_from(belief_);
  goal_->start();
  due_ = belief_.n_rows() + 1 + belief_.n_rows() / 16;
}

bool GoalScore::pay_instalment() {
  ++paid_;
  Allowance allowance{instalment_};
  return goal_->advance(allowance);
}

// Only W's direction matters, and an estimate that has overflowed gives none.
void GoalScore::adopt_matrix() {
  paid_ = 0;
  const double trace = goal_->matrix().trace();
  if (!(trace > 0 && trace < kInfinity)) return;
  dense_weights_->matrix().topLeftCorner(size_, size_) = goal_->matrix() / trace;
}

void GoalScore::follow() {
  if (paid_ == 0 && belief_.n_rows() < due_) return;
  if (paid_ == 0) begin_renewal();
  if (pay_instalment()) adopt_matrix();
}

// A renewal is saved as its estimate and its count of instalments, which `restore` pays again.
void GoalScore::save(Snapshot& snapshot) const {
  snapshot.put("goal.W", dense_weights_->matrix().topLeftCorner(size_, size_));
  snapshot.put_number("goal.due", static_cast<double>(due_));
  if (paid_ == 0) return;
  snapshot.put_number("goal.paid", static_cast<double>(paid_));
  snapshot.put("goal.M", goal_->estimate().weights.transpose());
  snapshot.put("goal.V", goal_->estimate().noise);
}

void GoalScore::restore(const Snapshot& snapshot) {
  const Index d = belief_.n_outputs();
  dense_weights_->matrix().topLeftCorner(size_, size_) = snapshot.get("goal.W", size_, size_);
  due_ = snapshot.count("goal.due");
  paid_ = 0;
  if (!snapshot.has("goal.paid")) return;
  goal_->estimate().weights = snapshot.get("goal.M", d, size_).transpose();
  goal_->estimate().noise = snapshot.get("goal.V", d, d);
  goal_->start();
  while (paid_ < snapshot.count("goal.paid") && !pay_instalment()) continue;
}

}  // namespace dopt
