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
  // Candidates that are `lags` runs of the same `sources`, from the column `start` on.
  struct Band {
    Index start;
    Index sources;
    Index lags;
  };
  struct Problem {
    const Wiring& wiring;
    Index unit;
    const std::vector<Slot>& slots;
    // Products of the working set and, last, the output: with themselves, and with all candidate
    // regressors. The second are the rows `places` of a table that many units share.
    RowsView inner;
    RowsView cross;
    const Indices& places;
    const std::vector<Band>& bands;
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
  // From Propagation::condition, for the candidates: Z Zᵀ among each source's lags, band after
  // band in the shape (lags, lags, sources); and the shifts.
  Vector explained;
  Vector outside_shift;
};

}  // namespace dopt
