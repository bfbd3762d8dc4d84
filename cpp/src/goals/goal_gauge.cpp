#include "dopt/goals/goal_gauge.hpp"

#include "dopt/base/checks.hpp"

namespace dopt {

GoalGauge::GoalGauge(const Goal& goal, const Domain& domain)
    : goal_(goal.clone()),
      covariance_(Matrix::Zero(goal.matrix().rows(), goal.matrix().cols())),
      truth_(goal.estimate().weights) {
  goal_->spread_over(domain);
}

double GoalGauge::trace_with(const Belief& belief) {
  if (goal_->gives_root()) {
    double total = 0;
    for (const auto& column : goal_->matrix().colwise()) total += belief.leverage(column);
    return total;
  }
  belief.copy_covariance(covariance_);
  return covariance_.cwiseProduct(goal_->matrix()).sum();
}

double GoalGauge::expected_error(const Belief& belief) {
  goal_->take_estimate(belief);
  goal_->start();
  Allowance unlimited{kInfinity};
  goal_->advance(unlimited);
  weighed_at_ = belief.n_rows();
  return trace_with(belief);
}

bool GoalGauge::has_reached(const Belief& belief, double tolerance) {
  const bool recent = 16 * (belief.n_rows() - weighed_at_) < weighed_at_;
  if (recent && trace_with(belief) > 1.25 * tolerance) return false;
  return expected_error(belief) < tolerance;
}

double GoalGauge::error(const Belief& belief, RowsView truth) {
  check_shape("weights", truth.rows(), truth.cols(), truth_.cols(), truth_.rows());
  truth_ = truth.transpose();
  goal_->take_estimate(belief);
  return goal_->distance(goal_->estimate().weights, truth_);
}

}  // namespace dopt
