// The minimum over a box by trying all 3^c patterns of lower, upper and free channels. It serves
// one or two channels, and is the active-set method's cross-check.
#pragma once

#include "dopt/solvers/problem.hpp"

namespace dopt {

inline constexpr Index kMostKktChannels = 10;

void minimize_by_kkt_enumeration(const Quadratic& quadratic, VectorView lower, VectorView upper,
                                 Solution& solution);

}  // namespace dopt
