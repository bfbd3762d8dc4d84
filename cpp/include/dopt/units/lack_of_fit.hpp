// How much of what a belief takes for noise is really curvature (after Ramsey's test, 1969).
//
// A unit's predicted drive has a part a from the responses and a part b from the stimuli. Its
// innovations are regressed on 1, a and b, and then also on a², ab and b².
#pragma once

#include "dopt/base/snapshot.hpp"

namespace dopt {

class LackOfFit {
 public:
  explicit LackOfFit(Index n_units) : sums_(Rows::Zero(n_units, kWidth)) {}

  struct Innovation {
    double size;
    double weight;  // 1 / its variance
    double rows;    // what it is worth against chance: less than 1 where spikes are rare
  };
  // Of a row that is not yet learned, in any one scale.
  void add(Index unit, double a, double b, const Innovation& innovation);
  // The share of the recent innovations' variance that the products explain, as a mean over the
  // units, less all that chance could.
  double share() const;

  void save(Snapshot& snapshot) const { snapshot.put("units.curvature", sums_); }
  void restore(const Snapshot& snapshot);

 private:
  static constexpr Index kLinear = 3;  // the terms 1, a and b
  static constexpr Index kTerms = 7;   // with the innovation
  static constexpr Index kWidth = 1 + kTerms * (kTerms + 1) / 2;
  double share_of(Index unit) const;

  Rows sums_;  // by unit: the count, and the lower triangle of the terms' products
};

}  // namespace dopt
