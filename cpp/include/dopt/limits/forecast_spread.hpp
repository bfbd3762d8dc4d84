// How far the coming drives may be from their forecast, through the noise and the weights' error:
//   Var y[k] = Σ_{a,b ≤ k} (δ[a,b] + x[a]ᵀP x[b]) H[k-a] V H[k-b]ᵀ,
// with H[k] the response to a unit of noise k steps ago. Only the steps within the model's memory
// count, since a later error shows in time to be answered.
#pragma once

#include "dopt/planner/rollout.hpp"

namespace dopt {

class ForecastSpread {
 public:
  explicit ForecastSpread(const Model& model);

  Index steps() const { return overlaps_.rows(); }
  // `committed` are the regressors before the rollout's first, and `plan` has `steps()` stimuli.
  void compute(const Belief& belief, MatrixView committed, Rollout& rollout, MatrixView plan);
  // Of each unit's drive, that many steps into the rollout.
  auto deviations(Index step) const {
    return deviations_.col(std::min(step + delay_, steps() - 1));
  }
  const Vector& noise() const { return noise_; }

 private:
  void overlap(const Belief& belief);
  void add_echo();

  Index delay_;
  Matrix rows_;
  Matrix overlaps_;
  Vector noise_;
  Vector kick_;
  Vector difference_;
  Matrix undisturbed_;
  Matrix echo_;
  Matrix deviations_;
};

}  // namespace dopt
