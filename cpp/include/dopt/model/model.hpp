// The structure of a network with d units and c inputs:   r[t] = g(A x + e).
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "dopt/model/features.hpp"
#include "dopt/model/layout.hpp"
#include "dopt/model/likelihood.hpp"

namespace dopt {

struct Model {
  Index n_units = 1;
  Index n_inputs = 1;
  Index unit_lags = 1;
  Index input_lags = 1;
  Index input_delay = 0;
  bool intercept = false;
  std::shared_ptr<const Nonlinearity> nonlinearity;
  std::vector<std::string> unit_names;  // for error messages; may be empty
  const Likelihood* likelihood = Likelihood::gaussian;
  std::shared_ptr<const FeatureMap> features = nullptr;

  LagBlock responses() const { return {intercept ? 1 : 0, n_units, unit_lags, 1}; }
  LagBlock inputs() const { return {responses().end(), n_inputs, input_lags, input_delay}; }
  Index units_start() const { return responses().start; }
  Index inputs_start() const { return inputs().start; }
  Index n_states() const { return inputs().end(); }
  Index n_regressors() const { return n_states() + (features ? features->size() : 0); }
  std::vector<Column> columns() const;
  // How many earlier stimuli a step depends on, or will.
  Index input_memory() const { return n_inputs > 0 ? input_delay + input_lags - 1 : 0; }

  // The same regression, with each lag of an input and each feature as an input of its own.
  Model flattened() const;

  // Fails unless the fields fit together.
  const Model& checked() const;
};

}  // namespace dopt
