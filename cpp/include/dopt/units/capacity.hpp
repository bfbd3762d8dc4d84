// How many weights a unit's working set may hold. Each unit keeps a covariance of that size.
#pragma once

#include "dopt/model/model.hpp"

namespace dopt {

// The weights that some unit is known to need, and as many of the uncertain ones as there is room
// for. The arguments count each unit's. It fails if the covariances would be too large.
Index working_capacity(const Model& model, const Indices& known, const Indices& uncertain);

}  // namespace dopt
