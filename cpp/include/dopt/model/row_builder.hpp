// Turns a stream of stimuli and responses into rows (x, y) of the regression.
#pragma once

#include "dopt/model/history.hpp"

namespace dopt {

// Whether a step can be learned from, and if not, why. The values are part of the file format.
enum class Status { used = 0, incomplete = 1, missing = 2, on_edge = 3 };

class RowBuilder {
 public:
  explicit RowBuilder(const Model& model);

  // Checks a step and sets x() and y(), leaving the history alone until `commit`.
  Status prepare(VectorView u, VectorView r, bool predicted = false);
  // Evaluates the features of the coming steps in one batch, if they prefer that.
  void foresee(RowsView inputs, RowsView responses);
  void commit(VectorView u, VectorView r) { history_.push(u, r); }

  const Vector& x() const { return x_; }
  const Vector& y() const { return y_; }
  const Model& model() const { return model_; }
  const History& history() const { return history_; }
  History& history() { return history_; }

 private:
  bool add_features(bool predicted, VectorView r);
  bool is_newest_stimulus_to_blame() const;
  Status classify(VectorView r) const;
  [[noreturn]] void reject_out_of_range(Index unit, double response) const;
  std::string describe(Index unit) const;

  Model model_;
  History history_;
  Vector x_;
  Vector y_;           // g⁻¹(r), or the counts
  Vector defined_at_;  // the stimulus of the last row whose features were, or NaN
  Matrix foreseen_;
  Index n_passed_ = 0;  // of its columns
};

}  // namespace dopt
