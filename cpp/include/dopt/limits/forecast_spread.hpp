// How far the coming drives may be from their forecast, through the noise and the weights' error:
//   Var y[k] = Σ_{a,b ≤ k} (δ[a,b] + x[a]ᵀP x[b]) H[k-a] V H[k-b]ᵀ,
// with H[k] the response to a unit of noise k steps ago. Only the steps within the model's memory
// count, since a later error shows in time to be answered. Over a long memory, the weights' part
// takes the steps in blocks, each with its mean regressor.
#pragma once

#include "dopt/planner/rollout.hpp"

namespace dopt {

class ForecastSpread {
 public:
  static constexpr Index kMostBlocks = 24;  // the cost grows as their cube

  explicit ForecastSpread(const Model& model);

  Index steps() const { return variances_.cols(); }
  // `committed` are the regressors before the rollout's first, and the stimulus is then held.
  void compute(const Belief& belief, MatrixView committed, Rollout& rollout, VectorView held);
  // Of a unit's drive, that many steps after its last reading.
  double deviation(Index unit, Index step) const;
  const Vector& noise() const { return noise_; }

 private:
  void overlap(const Belief& belief);
  void add_variances(MatrixView impulse);

  Index stride_;  // the steps in a block
  Matrix rows_;
  Matrix overlaps_;
  Vector noise_;
  Vector kick_;
  Vector product_;
  Vector own_;  // d[a]ᵀP d[a]
  Vector block_impulse_;
  Matrix variances_;
};

}  // namespace dopt
