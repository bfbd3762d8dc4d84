// Whether units are surprised together, which independent noise would not make them.
//
// Unrecorded cells, a brain state and drift all do that, and all of them pass for edges.
#pragma once

#include "dopt/base/snapshot.hpp"

namespace dopt {

class SharedSurprise {
 public:
  explicit SharedSurprise(Index n_units);

  // Of the row at hand, in deviations. A unit without one counts as 0.
  void set(Index unit, double surprise);
  void finish_row();
  // 0 unless the surprises are clearly correlated, and 1 once they are so enough to do harm.
  double strength() const;

  void save(Snapshot& snapshot) const;
  void restore(const Snapshot& snapshot);

 private:
  Vector row_;
  Matrix sums_;         // (i, k): Σ z[i] z[i + k + 1] around the ring of units, discounted
  double squares_ = 0;  // what the sums' squares add up to by chance
  double rows_ = 0;
};

}  // namespace dopt
