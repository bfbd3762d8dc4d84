// The structure of a network with d units and c inputs:
//   r[t] = g(A x + e),   x = [1 if intercept; r oldest..newest; u oldest..newest].
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "dopt/model/nonlinearity.hpp"

namespace dopt {

// With `poisson` there is no e: each response is a count, whose rate is g(A x).
enum class Likelihood { gaussian, poisson };

struct Model {
  Index n_units = 1;
  Index n_inputs = 1;
  Index unit_lags = 1;
  Index input_lags = 1;
  Index input_delay = 0;
  bool intercept = false;
  std::shared_ptr<const Nonlinearity> nonlinearity;
  std::vector<std::string> unit_names;  // for error messages; may be empty
  Likelihood likelihood = Likelihood::gaussian;

  // Where the responses and the inputs start in x, and x's size.
  Index units_start() const { return intercept ? 1 : 0; }
  Index inputs_start() const { return units_start() + unit_lags * n_units; }
  Index n_regressors() const { return inputs_start() + input_lags * n_inputs; }
  // How many earlier stimuli a step depends on, or will.
  Index input_memory() const { return n_inputs > 0 ? input_delay + input_lags - 1 : 0; }

  // Fails unless the fields fit together.
  const Model& checked() const;
};

}  // namespace dopt
