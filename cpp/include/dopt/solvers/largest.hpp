// The few largest of many numbers, in about two vector passes.
#pragma once

#include "dopt/base/types.hpp"

namespace dopt {

// Moves the `count` largest values to the front of `scratch`, in no order, and returns the least of
// them. 1 ≤ count ≤ values.size() ≤ scratch.size(), and the two must not overlap.
double gather_largest(VectorView values, Index count, VectorRef scratch);

// Where the largest value first stands. Eigen's maxCoeff(&index) is not vectorised.
template <class Values>
Index first_largest(const Values& values) {
  const double largest = values.maxCoeff();
  Index index = 0;
  while (index + 1 < values.size() && values[index] != largest) ++index;
  return index;
}

}  // namespace dopt
