#include "dopt/belief/belief.hpp"

#include "dopt/model/simulator.hpp"

namespace dopt {

void predict_response(const Belief& belief, const Model& model, VectorView x, VectorRef y,
                      VectorRef r) {
  belief.predict(x, y);
  y = y.cwiseMax(-kLargestResponse).cwiseMin(kLargestResponse);
  model.nonlinearity->forward(y, r);
  keep_finite(r);
  belief.extent.confine(r, Extent::kForecastMargin);
}

}  // namespace dopt
