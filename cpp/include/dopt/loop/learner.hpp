// A posterior that is told one step at a time, and the record of those steps.
#pragma once

#include <array>

#include "dopt/loop/row_builder.hpp"
#include "dopt/loop/step_log.hpp"
#include "dopt/posterior/posterior.hpp"

namespace dopt {

class Learner {
 public:
  // A row of the log is [stimulus, response, noise estimate] and then these.
  enum Column : Index { kLeverage, kDof, kGap, kStatus, kTrial, kColumns };
  using Counts = std::array<Index, 4>;  // of steps, by Status

  Learner(const Model& model, Posterior prior, double forgetting = 1, Index record = kKeepAll);

  // A step that throws changes nothing. `gap` is only recorded.
  Status tell(VectorView u, VectorView r, double gap = kNaN);
  void new_trial();
  // Whether a response that has outgrown double precision is an error, as it is at first.
  void watch_for_divergence(bool watch) { watching_ = watch; }

  const Model& model() const { return rows_.model(); }
  const History& history() const { return rows_.history(); }
  const Posterior& posterior() const { return posterior_; }
  const StepLog& log() const { return log_; }
  const Counts& counts() const { return counts_; }
  Index steps() const { return counts_[0] + counts_[1] + counts_[2] + counts_[3]; }
  // The steps left in this trial if it is as long as the last; not positive if it is longer.
  Index expected_steps_left() const { return trial_start_ + last_trial_length_ - steps(); }

  // Neither touches the log, and `restore` expects the posterior to come from the same snapshot.
  void save(Snapshot& snapshot) const;
  void restore(const Snapshot& snapshot);
  void restore_log(RowsView rows) { log_.assign(rows); }

 private:
  void check_divergence(double peak) const;

  RowBuilder rows_;
  Posterior posterior_;
  double forgetting_;
  StepLog log_;
  Counts counts_{};
  Index trial_ = 0;
  Index trial_start_ = 0;
  Index last_trial_length_ = 0;
  double first_peak_ = 0;  // the largest |y| in the first row that was not all zero
  bool watching_ = true;
};

}  // namespace dopt
