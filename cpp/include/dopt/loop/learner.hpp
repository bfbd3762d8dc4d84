// A belief that is told one step at a time, and the record of those steps.
#pragma once

#include <array>

#include "dopt/base/step_log.hpp"
#include "dopt/belief/belief.hpp"
#include "dopt/model/row_builder.hpp"
#include "dopt/posterior/posterior.hpp"

namespace dopt {

class Learner {
 public:
  // A row of the log is [stimulus, response, noise estimate] and then these.
  enum Column : Index { kLeverage, kDof, kGap, kStatus, kTrial, kColumns };
  using Counts = std::array<Index, 4>;  // of steps, by Status

  Learner(const Model& model, Posterior prior, double forgetting = 1, Index record = kKeepAll);
  Learner(const Model& model, std::unique_ptr<Belief> prior, double forgetting = 1,
          Index record = kKeepAll);

  // A step that throws changes nothing. `gap` is only recorded.
  Status tell(VectorView u, VectorView r, double gap = kNaN) { return tell(u, r, r, gap); }
  // Learns r, in which gaps may have been filled, and records what was `told`.
  Status tell(VectorView u, VectorView r, VectorView told, double gap);
  void foresee(RowsView inputs, RowsView responses) { rows_.foresee(inputs, responses); }
  void new_trial();
  // Whether a response that has outgrown double precision is an error, as it is at first. So is a
  // count that is not whole.
  void watch_for_divergence(bool watch) { watching_ = watch; }

  const Model& model() const { return rows_.model(); }
  const History& history() const { return rows_.history(); }
  const Belief& belief() const { return *belief_; }
  const Posterior& posterior() const;  // fails unless the belief is exact
  void predict(VectorView x, VectorRef y, VectorRef r) const {
    predict_response(*belief_, model(), x, y, r);
  }
  // The estimate of the last step's noise, if that step was used.
  const Vector& last_noise() const { return noise_; }
  const StepLog& log() const { return log_; }
  const Counts& counts() const { return counts_; }
  Index steps() const { return counts_[0] + counts_[1] + counts_[2] + counts_[3]; }
  // The steps left in this trial if it is as long as the last; not positive if it is longer.
  Index expected_steps_left() const { return trial_start_ + last_trial_length_ - steps(); }

  // Neither touches the log, and `restore` expects the prior to come from the same snapshot.
  void save(Snapshot& snapshot) const;
  void restore(const Snapshot& snapshot);
  void restore_log(RowsView rows) { log_.assign(rows); }

 private:
  struct OwnedBelief : std::unique_ptr<Belief> {  // copied with the learner
    explicit OwnedBelief(std::unique_ptr<Belief> belief) : unique_ptr(std::move(belief)) {}
    OwnedBelief(const OwnedBelief& other) : unique_ptr(other->clone()) {}
    OwnedBelief(OwnedBelief&&) = default;
    OwnedBelief& operator=(OwnedBelief other) noexcept {
      swap(other);
      return *this;
    }
    ~OwnedBelief() = default;
  };

  void check_divergence(double peak) const;

  RowBuilder rows_;
  OwnedBelief belief_;
  Vector noise_;
  Vector imputed_;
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
