// The regressors that a plan would produce under the posterior mean, without noise, and the
// gradient of any function of them with respect to the plan.
#pragma once

#include "dopt/loop/learner.hpp"

namespace dopt {

// Plans have one stimulus a column, and regressors one padded x a column.
class Rollout {
 public:
  Rollout(const Model& model, Index horizon);

  // `first` is the regressor that the plan's first stimulus enters, and `reach` bounds |u|.
  void start(const Belief& belief, VectorView first, VectorView reach);
  // How far input `channel` can move before it alone takes a unit across half its responsive range.
  double safe_move(Index channel) const;
  const Matrix& run(MatrixView plan);
  // Of the last run: the sum of the squared depths by which units are in saturation.
  double saturation() const { return saturation_; }

  // Given ∂f/∂x for each regressor of the last run (which it overwrites), writes the gradient of
  // f - penalty × saturation.
  void backpropagate(Matrix& by_regressor, double penalty, MatrixRef by_stimulus);

 private:
  void add_batched_drives(Index steps);
  void add_batched_adjoints(Matrix& by_regressor, Index steps) const;

  Model model_;
  // Each step waits on the last for its leading regressors. A large M would not stay in the cache,
  // so its other columns, which meet only stimuli, take all the steps in one batch.
  Index leading_;
  Matrix weights_;     // a small M, padded; else empty
  Matrix transposed_;  // Mᵀ, padded
  Matrix regressors_;
  Matrix drives_;  // y
  Matrix responses_;
  Matrix depths_;
  Vector responsive_low_;
  Vector responsive_high_;
  Vector inverse_width_;
  Matrix by_drive_;
  Vector strongest_;  // each regressor's largest weight, in widths of a responsive range
  Vector per_regressor_;
  double limit_ = 0;  // on |r|, so that an unstable estimate stays finite
  bool saturates_ = false;
  double saturation_ = 0;
  Index horizon_ = 0;
};

}  // namespace dopt
