// Finds the prior for a record of rows, in as many small instalments as the caller likes.
//
// A compass search maximises the evidence. Evidence takes the rows for interchangeable, though, and
// so credits the weights between units with whatever drifts together. The prior is therefore tried
// as a forecast, from the earlier rows to the later, and tightened if that clearly predicts better.
#pragma once

#include "dopt/tuning/prior_evidence.hpp"

namespace dopt {

// Feeds a triangle to a posterior, last row first.
class Absorber {
 public:
  explicit Absorber(Index width) : row_(width) {}

  // `done` counts the rows, from 0. Returns whether all are in, each times `scale`.
  bool advance(const Triangle& triangle, double scale, Index& done, Posterior& posterior,
               Allowance& allowance);

 private:
  Vector row_;
};

class Tuner {
 public:
  explicit Tuner(const Model& model);

  // The search starts from `shape`, with moves of size `stride`.
  void start(const RowRecord& record, const PriorShape& shape, double stride);
  // The answer for these rows alone.
  void start(const RowRecord& record) { start(record, kUsualShape, 2); }
  // No search: the prior of this shape, in the scales of these rows.
  void rescale(const RowRecord& record, const PriorShape& shape);
  // Returns whether it has finished, and `posterior` holds the prior.
  bool advance(Allowance& allowance);

  const RowRecord& record() const { return record_; }
  const PriorShape& best_shape() const { return best_; }
  Posterior& posterior() { return posterior_; }
  const Posterior& posterior() const { return posterior_; }

 private:
  enum class Stage { searching, fitting_earlier, absorbing_earlier, forecasting, concluding, done };

  void judge_shape();
  void try_tightening(double tightening);
  bool forecast(Allowance& allowance);
  void judge_forecast();
  void conclude(double tightening);
  PriorShape tightened(double tightening) const;

  RowRecord record_;
  PriorEvidence evidence_;
  Posterior posterior_;
  Absorber absorber_;
  Stage stage_ = Stage::done;

  PriorShape best_{};
  PriorShape beaten_{};  // the best before it, which need not be tried again
  PriorShape tried_{};
  double least_cost_ = 0;
  double stride_ = 0;
  std::size_t move_ = 0;  // twice the knob, plus one to turn it down
  std::size_t failures_ = 0;

  double tightening_ = 0;  // taken off the logarithms of the variances between responses
  double least_loss_ = 0;
  Index rows_done_ = 0;
  Vector predicted_;
  Vector squared_errors_;
};

}  // namespace dopt
