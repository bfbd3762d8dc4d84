// What limits on the responses ask of the coming steps.
#pragma once

#include "dopt/base/types.hpp"

namespace dopt {

struct ChanceConstraints {
  // The stimuli that are gentle enough for what has been tried so far.
  Vector lower;
  Vector upper;
  // Whether the estimate is good enough to steer by. Only then does the rest hold.
  bool binds = false;
  // Bounds on each unit's predicted drive, one step a column; the last holds for all later steps.
  Matrix low;
  Matrix high;
  Vector inverse_width;  // over what a violation is measured in: about the noise

  // By how many widths the drives of that step are beyond their bounds, with their sign.
  void measure(Index step, VectorView drives, VectorRef depths) const {
    const Index k = std::min(step, low.cols() - 1);
    depths =
        (drives - drives.cwiseMax(low.col(k)).cwiseMin(high.col(k))).cwiseProduct(inverse_width);
  }
};

}  // namespace dopt
