#include "dopt/domains/domain.hpp"

#include "dopt/base/checks.hpp"

namespace dopt {

Domain::Domain(VectorView lower, VectorView upper) : lower_(lower), upper_(upper) {
  if (size() < 1) fail("a domain needs at least one channel");
  check_size("upper", upper.size(), size());
  check_values("lower", lower, kLargestWeight);
  check_values("upper", upper, kLargestWeight);
  for (Index i = 0; i < size(); ++i) {
    if (lower[i] <= upper[i]) continue;
    fail("lower must not exceed upper, got ", lower[i], " > ", upper[i], " at channel ", i);
  }
}

}  // namespace dopt
