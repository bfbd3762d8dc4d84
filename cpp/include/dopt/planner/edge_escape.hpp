// A response on the edge of g's range teaches nothing, so the posterior cannot warn the next plan
// away from it. While such responses are common, a share of the stimuli are random instead.
// The drive may be too strong or too weak, so these are of all sizes, but mostly of one that
// worked.
#pragma once

#include "dopt/loop/strategy.hpp"

namespace dopt {

class EdgeEscape {
 public:
  // Writes a random stimulus and returns true, or leaves the choice to the planner.
  bool explore(const Situation& situation, VectorRef u) const;
  void observe(const Domain& domain, VectorView stimulus, Status status);

  void save(Snapshot& snapshot) const;
  void restore(const Snapshot& snapshot);

 private:
  double edge_share_ = 0;    // of the recent steps
  double working_size_ = 0;  // of the recent stimuli that were learned from; 1 is the full range
};

}  // namespace dopt
