// An exact posterior whose prior is tuned again whenever the rows have grown by an eighth. Each row
// pays for a bounded share of that work, and the posterior is swapped once its successor is whole.
#pragma once

#include "dopt/belief/exact_belief.hpp"
#include "dopt/tuning/tuner.hpp"

namespace dopt {

class TunedBelief final : public ExactBelief {
 public:
  explicit TunedBelief(const Model& model);
  std::unique_ptr<Belief> clone() const override { return std::make_unique<TunedBelief>(*this); }

  Lesson learn(VectorView x, VectorView y, double keep, VectorRef noise) override;
  const RowRecord& record() const { return record_; }

  void save(Snapshot& snapshot) const override;
  void restore(const Snapshot& snapshot) override;

 private:
  enum class Phase { waiting, tuning, rescaling, rebuilding };

  TunedBelief(const Model& model, Tuner tuner);
  Allowance allowance_per_row() const;
  Index n_knobs() const { return extent.is_kept() ? kKnobs : kLinearKnobs; }  // that are saved
  bool has_outgrown_search() const;
  void tune(Allowance& allowance);
  void rebuild(Allowance& allowance);

  LagBlock inputs_;
  Index skip_;  // the intercept's row
  RowRecord record_;
  Tuner tuner_;
  Absorber absorber_;
  Phase phase_ = Phase::waiting;
  PriorShape shape_ = kUsualShape;  // where the next or the running search starts
  Index due_ = 2;                   // the count of rows at which it does
  Index progress_ = 0;              // instalments of tuning, or rows of rebuilt_from_
  Triangle rebuilt_from_;           // the successor learns later rows as they come
  double kept_ = 1;                 // what forgetting has left of it
};

}  // namespace dopt
