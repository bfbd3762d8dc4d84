#include "dopt/model/model.hpp"

#include "dopt/base/checks.hpp"

namespace dopt {

const Model& Model::checked() const {
  if (n_units < 1) fail("n_units must be at least 1, got ", n_units);
  if (n_inputs < 0 || unit_lags < 0 || input_delay < 0 || input_lags < (n_inputs > 0 ? 1 : 0)) {
    fail("n_inputs, unit_lags and input_delay must not be negative, and inputs need a lag");
  }
  if (n_regressors() < 1) fail("the model has no regressors");
  if (!nonlinearity) fail("the model has no nonlinearity");
  check_size("nonlinearity", nonlinearity->size(), n_units);
  if (likelihood == Likelihood::poisson && !nonlinearity->gives_rates()) {
    fail("counts need the nonlinearity exp or softplus, with a lower edge of 0");
  }
  return *this;
}

}  // namespace dopt
