// Design that gives way to random stimuli where the model does not fit.
//
// Design ties each stimulus to the other stimuli and to the state. What the model misses of a
// unit's own response is then put down to its neighbours, as false edges that more data only
// confirm. Random stimuli have no such ties.
#pragma once

#include "dopt/loop/strategy.hpp"

namespace dopt {

class Hedged final : public Strategy {
 public:
  // The share of random stimuli at this Belief::lack_of_fit.
  static double random_share(double lack_of_fit);

  explicit Hedged(std::unique_ptr<Strategy> design);

  void prepare(const Learner& learner, const Domain& domain) override {
    design_->prepare(learner, domain);
  }
  double choose(const Situation& situation, VectorRef u) override;
  void advance(const Learner& learner, Status status) override {
    design_->advance(learner, status);
  }
  void observe(const Domain& domain, VectorView stimulus, Status status) override;
  bool is_slow() const override { return design_->is_slow(); }
  void save(Snapshot& snapshot) const override { design_->save(snapshot); }
  void restore(const Snapshot& snapshot) override { design_->restore(snapshot); }

 private:
  std::unique_ptr<Strategy> design_;
  double share_ = 0;
  bool has_news_ = true;  // imagined steps fit perfectly, so they must not lower the share
};

}  // namespace dopt
