// Goals, and the responses that goals are about.
#include <pybind11/complex.h>

#include "bindings.hpp"
#include "dopt/base/checks.hpp"
#include "dopt/goals/band_goal.hpp"
#include "dopt/goals/free_run_goal.hpp"
#include "dopt/goals/set_point_goal.hpp"

namespace dopt::bindings {
namespace {

// Shape (inputs × steps, units).
Rows step_response(const Model& model, RowsView weights, Index steps) {
  check_shape("weights", weights.rows(), weights.cols(), model.n_units, model.n_regressors());
  TimeResponder responder(model, steps);
  responder.load(weights.transpose());
  Matrix inputs(model.n_inputs, steps);
  Rows responses(model.n_inputs * steps, model.n_units);
  for (Index input = 0; input < model.n_inputs; ++input) {
    inputs.setZero();
    inputs.row(input).setOnes();
    responder.respond(inputs);
    responses.middleRows(input * steps, steps) = responder.responses().transpose();
  }
  return responses;
}

// Shape (frequencies × units, inputs).
auto frequency_response(const Model& model, RowsView weights, VectorView frequencies) {
  check_shape("weights", weights.rows(), weights.cols(), model.n_units, model.n_regressors());
  FrequencyResponder responder(model);
  FrequencyResponder::ComplexRows gains(frequencies.size() * model.n_units, model.n_inputs);
  for (Index k = 0; k < frequencies.size(); ++k) {
    responder.respond(weights.transpose(), frequencies[k]);
    gains.middleRows(k * model.n_units, model.n_units) = responder.to_inputs();
  }
  return gains;
}

}  // namespace

void bind_plants(py::module_& module) {
  using Shared = std::shared_ptr<Goal>;
  py::class_<Goal, Shared>(module, "Goal", py::module_local())
      .def_static("steps",
                  [](const Model& model, Index steps) -> Shared {
                    if (model.features) return std::make_shared<FreeRunGoal>(model, steps);
                    return std::make_shared<TimeGoal>(model, steps);
                  })
      .def_static("set_points",
                  [](const Model& model, Index steps) -> Shared {
                    return std::make_shared<SetPointGoal>(model, steps);
                  })
      .def_static("simulation",
                  [](const Model& model, RowsView inputs) -> Shared {
                    if (model.features) return std::make_shared<FreeRunGoal>(model, inputs);
                    return std::make_shared<TimeGoal>(model, inputs);
                  })
      .def_static("band", [](const Model& model, double low, double high) -> Shared {
        return std::make_shared<BandGoal>(model, low, high);
      });
  module.def("step_response", step_response);
  module.def("frequency_response", frequency_response);
}

}  // namespace dopt::bindings
