#include "dopt/goals/goal_score.hpp"

#include <algorithm>

namespace dopt {

GoalScore::GoalScore(const Belief& belief, const Goal& goal, VectorView moves, double share)
    : belief_(belief),
      goal_(goal.clone()),
      size_(belief.n_regressors()),
      share_(share),
      instalment_(std::max(1.5e6, goal.work() / 64)),
      weights_(size_),
      start_(size_),
      end_(size_),
      rows_(PlannedCovariance::Block::Zero(start_.matrix().rows(), PlannedCovariance::kBlock)),
      products_(rows_) {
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
  weights_.matrix().topLeftCorner(size_, size_) = goal_->matrix() / trace;
}

void GoalScore::follow() {
  if (paid_ == 0 && belief_.n_rows() < due_) return;
  if (paid_ == 0) begin_renewal();
  if (pay_instalment()) adopt_matrix();
}

void GoalScore::learn(MatrixView regressors, double noise, PlannedCovariance& covariance) {
  for (Index first = 0; first < regressors.cols();) {
    first += take_block(regressors, first, rows_);
    covariance.learn(rows_, noise, products_);
  }
}

void GoalScore::start(MatrixView committed) {
  belief_.copy_covariance(start_.matrix().topLeftCorner(size_, size_));
  start_.matrix().diagonal() *= 1 + 1e-10;
  learn(committed, 1, start_);
}

double GoalScore::evaluate(MatrixView planned, MatrixRef gradient) {
  end_ = start_;
  learn(planned, 1 / share_, end_);
  for (Index first = 0, taken = 0; first < planned.cols(); first += taken) {
    taken = take_block(planned, first, rows_);
    end_.multiply(rows_, products_);
    weights_.multiply(products_, rows_);
    end_.multiply(rows_, products_);
    gradient.middleCols(first, taken) =
        2 * share_ * products_.topLeftCorner(gradient.rows(), taken);
  }
  return (start_.matrix() - end_.matrix()).cwiseProduct(weights_.matrix()).sum();
}

void GoalScore::second_derivatives(VectorView moves, VectorRef out) const {
  const Matrix& p = end_.matrix();
  for (Index i = 0, j = size_ - out.size(); i < out.size(); ++i, ++j) {
    simd::multiply(weights_.matrix(), p.col(j).data(), products_.data());
    const double gain = std::max(p.col(j).dot(products_.col(0)), 0.0);
    out[i] = gain / (1 / share_ + std::max(p(j, j), 0.0) * moves[i] * moves[i]);
  }
}

// A renewal is saved as its estimate and its count of instalments, which `restore` pays again.
void GoalScore::save(Snapshot& snapshot) const {
  snapshot.put("goal.W", weights_.matrix().topLeftCorner(size_, size_));
  snapshot.put_number("goal.due", static_cast<double>(due_));
  if (paid_ == 0) return;
  snapshot.put_number("goal.paid", static_cast<double>(paid_));
  snapshot.put("goal.M", goal_->estimate().weights.transpose());
  snapshot.put("goal.V", goal_->estimate().noise);
}

void GoalScore::restore(const Snapshot& snapshot) {
  const Index d = belief_.n_outputs();
  weights_.matrix().topLeftCorner(size_, size_) = snapshot.get("goal.W", size_, size_);
  due_ = snapshot.count("goal.due");
  paid_ = 0;
  if (!snapshot.has("goal.paid")) return;
  goal_->estimate().weights = snapshot.get("goal.M", d, size_).transpose();
  goal_->estimate().noise = snapshot.get("goal.V", d, d);
  goal_->start();
  while (paid_ < snapshot.count("goal.paid") && !pay_instalment()) continue;
}

}  // namespace dopt
