// Turns a stream of stimuli and responses into rows (x, y) of the regression.
#pragma once

#include "dopt/model/history.hpp"

namespace dopt {

// Whether a step can be learned from, and if not, why. The values are part of the file format.
enum class Status { used = 0, incomplete = 1, missing = 2, on_edge = 3 };

class RowBuilder {
 public:
  // With `takes_gaps`, a step is used if any of its outputs is finite.
  explicit RowBuilder(const Model& model, bool takes_gaps = false);

  // Checks a step and sets x() and y(), leaving the history alone until `commit`.
  Status prepare(VectorView u, VectorView r);
  void commit(VectorView u, VectorView r) { history_.push(u, r); }

  // Whether a count must be a whole number, as it must at first. A predicted one is not.
  void require_whole_counts(bool require) { whole_counts_ = require; }

  bool takes_gaps() const { return takes_gaps_; }
  const Vector& x() const { return x_; }
  const Vector& y() const { return y_; }
  const Model& model() const { return model_; }
  const History& history() const { return history_; }
  History& history() { return history_; }

 private:
  void check_counts(VectorView r) const;
  Status classify(VectorView r) const;
  [[noreturn]] void reject_out_of_range(Index unit, double response) const;
  std::string describe(Index unit) const;

  Model model_;
  History history_;
  Vector x_;
  Vector y_;  // g⁻¹(r), or the counts
  bool takes_gaps_;
  bool whole_counts_ = true;
};

}  // namespace dopt
