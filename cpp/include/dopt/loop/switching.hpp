// The classical test signal, generalised binary noise (Tulleken 1990): each channel switches
// between its bounds with the same probability at every step.
#pragma once

#include "dopt/loop/strategy.hpp"

namespace dopt {

class RandomSwitching final : public Strategy {
 public:
  // `hold` is the mean number of steps between two switches.
  RandomSwitching(Index n_inputs, double hold);

  double choose(const Situation& situation, VectorRef u) override;
  void observe(const Domain& domain, VectorView stimulus, Status status) override;
  void save(Snapshot& snapshot) const override;
  void restore(const Snapshot& snapshot) override;

 private:
  double hold_;
  Vector sides_;  // the bound that each channel is at, by its sign; zero before the first step
  bool has_chosen_ = false;  // for the coming step
};

}  // namespace dopt
