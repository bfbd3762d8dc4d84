// The summed squared error of the responses to some inputs. With X the regressors along one such
// simulation and H[k] the response to a unit of noise k steps ago,
//   W = Σ XᵀC X,   C[a,b] = Σ_t tr(H[t-a] V H[t-b]ᵀ).
// Under a nonlinear g, H takes each unit's mean slope.
#pragma once

#include "dopt/goals/goal.hpp"
#include "dopt/model/simulator.hpp"

namespace dopt {

class TimeGoal : public Goal {
 public:
  // A unit step on each input in turn.
  TimeGoal(const Model& model, Index steps);
  // These inputs, one step a row.
  TimeGoal(const Model& model, RowsView inputs);
  std::unique_ptr<Goal> clone() const override { return std::make_unique<TimeGoal>(*this); }

  Index span() const final { return inputs_.cols(); }
  double distance(MatrixView weights, MatrixView other) override;

 protected:
  // Steps of several inputs at once, as the estimate's probes have them.
  TimeGoal(const Model& model, Index steps, Index n_probes);

  Matrix inputs_;  // one step a column
  TimeResponder responder_;

 private:
  TimeGoal(const Model& model, Matrix inputs, bool steps_in_turn, Index n_probes);
  Index probes() const { return n_probes_; }
  const Matrix& inputs_of(Index probe);

  Index slices() const override { return probes() + model_.n_units + span() * probes(); }
  Index cost_of(Index slice) const override;
  void run(Index slice) override;
  void simulate(Index probe);
  void trace_noise(Index source);
  void add_row(Index step, Index probe);

  bool steps_in_turn_;
  Index n_probes_;
  TimeResponder other_responder_;
  Matrix regressors_;  // of each probe in turn
  Rows responses_;
  Matrix impulses_;  // row a holds the whole of H[last - a] √V
  Vector overlap_;   // C[a, a], C[a, a + 1], ...
  Vector combined_;
};

}  // namespace dopt
