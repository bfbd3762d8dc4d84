#include "dopt/belief/belief.hpp"

#include "dopt/model/simulator.hpp"

namespace dopt {

bool is_well_known(const Belief& belief) {
  return belief.n_rows() > 2 * belief.n_regressors() + 10;
}

bool can_predict(const Belief& belief, double leverage) {
  constexpr Index kFewestRows = 5;
  return belief.n_rows() >= kFewestRows && (is_well_known(belief) || leverage < kMostLeverage);
}

void predict_response(const Belief& belief, const Model& model, VectorView x, VectorRef y,
                      VectorRef r) {
  belief.predict(x, y);
  y = y.cwiseMax(-kLargestResponse).cwiseMin(kLargestResponse);
  model.nonlinearity->forward(y, r);
  keep_finite(r);
  belief.extent.confine(r, Extent::kForecastMargin);
}

}  // namespace dopt
