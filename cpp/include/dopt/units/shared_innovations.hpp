// Whether the units' innovations are correlated, which those of independent noise are not.
//
// Unrecorded cells, a brain state and drift all do that, and all of them pass for edges.
#pragma once

#include "dopt/base/snapshot.hpp"

namespace dopt {

class SharedInnovations {
 public:
  explicit SharedInnovations(Index n_units);

  // Of the row at hand, in deviations. A unit without one counts as 0.
  void set(Index unit, double innovation);
  void finish_row();
  bool is_clear() const;

  void save(Snapshot& snapshot) const;
  void restore(const Snapshot& snapshot);

 private:
  Vector row_;
  Matrix sums_;         // (i, k): Σ z[i] z[i + k + 1] around the ring of units, discounted
  double squares_ = 0;  // what the sums' squares add up to by chance
  double rows_ = 0;
};

}  // namespace dopt
