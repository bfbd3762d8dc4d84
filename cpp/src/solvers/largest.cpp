#include "dopt/solvers/largest.hpp"

#include <algorithm>
#include <functional>

namespace dopt {

// Dealt into `count` piles, the least of the piles' maxima is a floor that few values reach.
double gather_largest(VectorView values, Index count, VectorRef scratch) {
  auto maxima = scratch.head(count);
  maxima = values.head(count);
  for (Index first = count; first + count <= values.size(); first += count) {
    maxima = maxima.cwiseMax(values.segment(first, count));
  }
  const double floor = maxima.minCoeff();
  double* kept = scratch.data();
  Index above = 0;
  for (Index i = 0; i < values.size(); ++i) {
    kept[above] = values[i];
    above += static_cast<Index>(values[i] > floor);
  }
  if (above < count) {
    std::fill(kept + above, kept + count, floor);
    return floor;
  }
  std::nth_element(kept, kept + count - 1, kept + above, std::greater<>());
  return kept[count - 1];
}

}  // namespace dopt
