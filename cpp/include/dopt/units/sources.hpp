// What can act on a unit: each unit, each input, and last the constant. A connection is all the
// lags of one source in one unit's row.
#pragma once

#include <algorithm>

#include "dopt/model/model.hpp"

namespace dopt {

class Sources {
 public:
  explicit Sources(const Model& model)
      : lags_(model.checked().n_units + model.n_inputs + 1),
        newest_(lags_.size()),
        stride_(lags_.size()) {
    Index s = 0;
    for (const LagBlock& block : {model.responses(), model.inputs()}) {
      for (Index channel = 0; channel < block.channels; ++channel, ++s) {
        lags_[s] = block.lags;
        stride_[s] = block.channels;
        newest_[s] = block.column(channel);
      }
    }
    lags_[constant()] = model.intercept ? 1 : 0;
    newest_[constant()] = stride_[constant()] = 0;
  }

  Index count() const { return lags_.size(); }
  Index constant() const { return count() - 1; }
  Index lags(Index source) const { return lags_[source]; }
  Index most_lags() const { return lags_.maxCoeff(); }
  // Where a source stands in x. Lag 0 is the newest.
  Index column(Index source, Index lag) const { return newest_[source] - lag * stride_[source]; }

 private:
  Indices lags_;
  Indices newest_;
  Indices stride_;
};

}  // namespace dopt
