// Lights the cells of which it is least clear whether they are connected, and leaves out those that
// would only add noise. A cell gets full power or none.
#pragma once

#include "dopt/loop/strategy.hpp"
#include "dopt/mapping/synaptic_belief.hpp"

namespace dopt {

class EnsembleDesign final : public Strategy {
 public:
  void prepare(const Learner& learner, const Domain& domain) override;
  double choose(const Situation& situation, VectorRef u) override;

 private:
  void weigh_cells();
  void select(Domain& domain, VectorRef u);

  const SynapticBelief* belief_ = nullptr;
  // A row for each target, and a column for each cell.
  Rows gains_;    // g: the variance that a flash owes to whether the cell is connected
  Rows noises_;   // h: all the variance that it adds
  Vector quiet_;  // v: the variance of a trial without light
  Vector luck_;
  Vector scores_;
  Vector ranked_;
};

}  // namespace dopt
