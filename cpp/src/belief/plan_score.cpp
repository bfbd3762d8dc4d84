#include "dopt/belief/plan_score.hpp"

#include "dopt/base/checks.hpp"

namespace dopt {

Vector relative_weights(VectorView weights) {
  check_values("weights", weights);
  if (weights.minCoeff() < 0 || weights.maxCoeff() == 0) {
    fail("weights must not be negative, nor all zero");
  }
  return weights / weights.maxCoeff();
}

}  // namespace dopt
