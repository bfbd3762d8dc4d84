#include "dopt/goals/goal_score.hpp"

#include <algorithm>

namespace dopt {

namespace {

// About what a plan costs, so that a renewal at most doubles a step; but it takes at most 64.
double instalment_for(const Goal& goal) {
  const auto plan = 100 * static_cast<double>(goal.matrix().size());
  return std::max(std::clamp(plan, 1.5e5, 1.5e6), goal.work() / 64);
}

}  // namespace

GoalScore::GoalScore(const Belief& belief, const Goal& goal, const Domain& domain, double share)
    : DesignScore(belief, {Criterion::a_optimal, Vector::Ones(belief.n_regressors()), share, 0}),
      goal_(goal.clone()),
      dense_(dense_weights_.emplace(size_).matrix()),
      root_(Matrix::Zero(goal.gives_root() ? size_ : 0, size_)),
      column_(size_),
      instalment_(instalment_for(goal)) {
  goal_->spread_over(domain);
  goal_->estimate().is_relative = true;
  begin_renewal();
  while (!pay_instalment()) continue;
  adopt_matrix();
}

void GoalScore::begin_renewal() {
  goal_->take_estimate(belief_);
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
  adopted() = goal_->matrix() / trace;
  is_in_basis_ = false;
}

Eigen::Block<Matrix> GoalScore::adopted() {
  return (goal_->gives_root() ? root_ : dense_).topLeftCorner(size_, size_);
}

// W = Σ (T l)(T l)ᵀ over the columns l of its root. T keeps their leading zeros.
void GoalScore::change_basis(const Standardizer& basis) {
  auto weights = dense_.topLeftCorner(size_, size_);
  weights.setZero();
  for (Index k = 0; k < size_; ++k) {
    column_ = root_.col(k);
    basis.apply(column_.data());
    for (Index j = k; j < size_; ++j)
      weights.col(j).tail(size_ - j) += column_[j] * column_.tail(size_ - j);
  }
  const double trace = weights.trace();
  for (Index j = 0; j < size_; ++j) {
    weights.col(j).tail(size_ - j) *= trace > 0 ? 1 / trace : 0;
    weights.row(j).tail(size_ - j) = weights.col(j).tail(size_ - j).transpose();
  }
}

void GoalScore::follow() {
  if (paid_ == 0 && belief_.n_rows() < due_) return;
  if (paid_ == 0) begin_renewal();
  if (pay_instalment()) adopt_matrix();
}

// A renewal is saved as its estimate and its count of instalments, which `restore` pays again.
void GoalScore::save(Snapshot& snapshot) const {
  snapshot.put("goal.W", (goal_->gives_root() ? root_ : dense_).topLeftCorner(size_, size_));
  snapshot.put_number("goal.due", static_cast<double>(due_));
  if (paid_ == 0) return;
  snapshot.put_number("goal.paid", static_cast<double>(paid_));
  snapshot.put("goal.M", goal_->estimate().weights.transpose());
  snapshot.put("goal.V", goal_->estimate().noise);
  if (goal_->estimate().probes.size() > 0) snapshot.put("goal.probes", goal_->estimate().probes);
  goal_->estimate().extent.save(snapshot, "goal.extent");
}

void GoalScore::restore(const Snapshot& snapshot) {
  const Index d = belief_.n_outputs();
  adopted() = snapshot.get("goal.W", size_, size_);
  is_in_basis_ = false;
  due_ = snapshot.count("goal.due");
  paid_ = 0;
  if (!snapshot.has("goal.paid")) return;
  goal_->estimate().weights = snapshot.get("goal.M", d, size_).transpose();
  goal_->estimate().noise = snapshot.get("goal.V", d, d);
  Matrix& probes = goal_->estimate().probes;
  if (probes.size() > 0) probes = snapshot.get("goal.probes", probes.rows(), probes.cols());
  goal_->estimate().extent.restore(snapshot, "goal.extent");
  goal_->start();
  while (paid_ < snapshot.count("goal.paid") && !pay_instalment()) continue;
}

}  // namespace dopt
