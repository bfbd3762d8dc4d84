#include "dopt/belief/belief.hpp"

#include "dopt/model/simulator.hpp"

namespace dopt {
namespace {

constexpr Index kFewestToPredict = 5;  // with fewer, the noise is unknown

}  // namespace

bool is_well_known(const Belief& belief) {
  return belief.n_rows() > 2 * belief.n_regressors() + 10;
}

bool can_predict(const Belief& belief, double leverage) {
  return belief.n_rows() >= kFewestToPredict && (is_well_known(belief) || leverage < kMostLeverage);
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
