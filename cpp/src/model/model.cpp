#include "dopt/model/model.hpp"

#include <algorithm>

#include "dopt/base/checks.hpp"

namespace dopt {

std::vector<Column> Model::columns() const {
  std::vector<Column> table(intercept ? 1 : 0, {Column::kConstant, 0, 0});
  const auto list = [&](Column::Role role, const LagBlock& block) {
    for (Index lag = block.lags - 1; lag >= 0; --lag) {
      for (Index i = 0; i < block.channels; ++i) table.push_back({role, i, block.delay + lag});
    }
  };
  list(Column::kResponse, responses());
  list(Column::kInput, inputs());
  for (Index k = 0; features && k < features->size(); ++k) {
    Index age = 0;  // of its oldest factor
    for (const Index j : features->factors()[static_cast<std::size_t>(k)]) {
      age = std::max(age, table.at(static_cast<std::size_t>(j)).age);
    }
    table.push_back({Column::kFeature, k, age});
  }
  return table;
}

Model Model::flattened() const {
  Model flat = *this;
  if (!features) return flat;
  flat.n_inputs = n_regressors() - inputs_start();
  flat.input_lags = 1;
  flat.features = nullptr;
  return flat;
}

const Model& Model::checked() const {
  if (n_units < 1) fail("n_units must be at least 1, got ", n_units);
  if (n_inputs < 0 || unit_lags < 0 || input_delay < 0 || input_lags < (n_inputs > 0 ? 1 : 0)) {
    fail("n_inputs, unit_lags and input_delay must not be negative, and inputs need a lag");
  }
  if (n_regressors() < 1) fail("the model has no regressors");
  if (features && features->size() < 1) fail("features must not be empty");
  if (!nonlinearity) fail("the model has no nonlinearity");
  check_size("nonlinearity", nonlinearity->size(), n_units);
  if (likelihood == nullptr) fail("the model has no likelihood");
  likelihood->check_link(*nonlinearity);
  return *this;
}

}  // namespace dopt
