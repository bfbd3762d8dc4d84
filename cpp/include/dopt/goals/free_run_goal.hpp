// The summed squared error of a free run, for a model with features, whose response depends on the
// level. The run's sensitivities g to the weights follow the model linearised along it:
//   g[t] = g'(y[t]) (√V x[t]ᵀ + Σ_lags ∂y[t]/∂r[t-lag] g[t-lag]),   W = Σ g gᵀ.
#pragma once

#include "dopt/goals/goal.hpp"
#include "dopt/model/simulator.hpp"

namespace dopt {

class FreeRunGoal final : public Goal {
 public:
  // Steps between levels across the domain, each held for so long. The error is their mean.
  FreeRunGoal(const Model& model, Index steps);
  // These inputs, one step a row, after the first has been held.
  FreeRunGoal(const Model& model, RowsView inputs);
  std::unique_ptr<Goal> clone() const override { return std::make_unique<FreeRunGoal>(*this); }

  void spread_over(const Domain& domain) override;
  Index span() const override { return span_; }
  Index hold() const override;
  double distance(MatrixView weights, MatrixView other) override;

 private:
  FreeRunGoal(const Model& model, Index span, Index n_levels);
  Index length() const { return inputs_.cols(); }
  void follow_sensitivities(Index t);

  Index slices() const override { return 1 + length(); }
  Index cost_of(Index slice) const override;
  void run(Index slice) override;
  bool is_sampled(Index t) const { return t >= settling_ && t % stride_ == 0; }

  Index span_;
  Index n_levels_;  // 0 for given inputs
  Index settling_;  // first steps, whose error does not count
  Index stride_;    // only every so many of the others enter W
  Matrix inputs_;   // these have one step a column
  Simulator simulator_;
  Matrix other_responses_;
  Matrix feature_slopes_;
  Matrix sensitivities_;  // a column for each recent step, unit and source of noise
  Vector by_x_;
  Vector row_;
};

}  // namespace dopt
