// The error of the responses to the moves that step one unit at a time: the columns of K⁻¹, for the
// gains K at the end of the span. That is what a multivariable controller relies on.
//
// With inputs and units scaled alike, let λ and v be the eigenvalues and vectors of KᵀK + E[ΔKᵀΔK].
// A move along v has the size 1/√λ. That is 1/σ for a singular value σ that is well known, and less
// while it is not. Below a floor φ the plant has no such direction, so it fades by 1 + (φ²/λ)³.
#pragma once

#include "dopt/base/eigenbasis.hpp"
#include "dopt/goals/time_goal.hpp"

namespace dopt {

class SetPointGoal final : public TimeGoal {
 public:
  SetPointGoal(const Model& model, Index steps);
  std::unique_ptr<Goal> clone() const override { return std::make_unique<SetPointGoal>(*this); }

  void take_estimate(const Belief& belief) override;
  // For the moves that suit the other network.
  double distance(MatrixView weights, MatrixView other) override;

 private:
  void find_gains(MatrixView weights);
  void invert();

  Matrix gains_;    // K, scaled
  Vector scales_;   // of the units
  Matrix settled_;  // the regressor at the end of each input's step
  Matrix gram_;
  Vector kick_;
  Vector product_;
  Eigenbasis basis_;
  Vector direction_;
};

}  // namespace dopt
