// One unit's regression on Gram blocks that were prepared elsewhere, as for the edges. Weights are
// in units of their scales.
#pragma once

#include <vector>

#include "dopt/units/propagation.hpp"
#include "dopt/units/wiring.hpp"

namespace dopt {

struct SparseRegression {
  // A connection of the working set.
  struct Slot {
    Index first;  // its lags' place there
    Index source;
    double probability;  // to start from
    double inflation;    // of the sampling variance
  };
  struct Problem {
    const Wiring& wiring;
    Index unit;
    const std::vector<Slot>& slots;
    // Products of the working set and, in the last row, the output: with themselves, and with all
    // candidate regressors.
    RowsView inner;
    RowsView cross;
    VectorView ridge;  // the precision of the normal prior of each weight that is in no slot
    double noise;
    double rows;  // from which the noise is learned; if NaN, it is not
  };
  explicit SparseRegression(const Problem& problem);

  Vector mean;  // of the working set
  Vector variance;
  double noise;
  // The cavity of each slot, in the rows of its lags.
  Matrix cavity_precision;
  Vector cavity_shift;
  // Zᵀ and the shifts of Propagation::condition, for the candidates.
  Rows explained;
  Vector outside_shift;
};

}  // namespace dopt
