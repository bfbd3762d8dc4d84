#include "dopt/belief/belief.hpp"

#include <algorithm>
#include <cmath>

namespace dopt {

void predict_response(const Belief& belief, const Model& model, VectorView x, VectorRef y,
                      VectorRef r) {
  constexpr double kLimit = 1e30;
  belief.predict(x, y);
  y = y.cwiseMax(-kLimit).cwiseMin(kLimit);
  model.nonlinearity->forward(y, r);
  for (double& value : r) value = std::isnan(value) ? 0 : std::clamp(value, -kLimit, kLimit);
  belief.extent.confine(r, Extent::kForecastMargin);
}

}  // namespace dopt
