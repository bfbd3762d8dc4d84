// Long jobs are cut into slices, so that each step of the loop pays for only a few of them.
#pragma once

#include "dopt/base/types.hpp"

namespace dopt {

// Arithmetic operations that may still be spent. A slice runs if any are left.
struct Allowance {
  double left;
  bool is_ample = false;  // no step waits, so a slice may be large

  bool spend(Index operations) {
    if (left <= 0) return false;
    left -= static_cast<double>(operations);
    return true;
  }
};

}  // namespace dopt
