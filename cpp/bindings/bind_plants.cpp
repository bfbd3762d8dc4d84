// The tuned prior, goals, and the responses that goals are about.
#include <pybind11/complex.h>

#include "bindings.hpp"
#include "dopt/goals/band_goal.hpp"
#include "dopt/goals/time_goal.hpp"
#include "dopt/model/row_builder.hpp"
#include "dopt/tuning/tuned_belief.hpp"
#include "rows.hpp"

namespace dopt::bindings {
namespace {

// Gives way to Ctrl-C between instalments of a tenth of a second or so.
template <class Advance>
void finish_interruptibly(Advance advance) {
  for (Allowance allowance{0};;) {
    allowance.left = 5e8;
    if (release_gil_if(true, [&] { return advance(allowance); })) return;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  }
}

// The prior that suits these rows, and the posterior after them.
auto settle(const Model& model, const RowRecord& record) {
  Tuner tuner(model);
  tuner.start(record);
  finish_interruptibly([&](Allowance& allowance) { return tuner.advance(allowance); });
  Posterior posterior = tuner.posterior();
  Absorber absorber(record.all().rows.cols());
  Index done = 0;
  finish_interruptibly([&](Allowance& allowance) {
    return absorber.advance(record.all(), 1, done, posterior, allowance);
  });
  posterior.count_absorbed(record.all().count, record.all().weight);
  return std::pair(Guarded<Posterior>(tuner.posterior()), Guarded<Posterior>(std::move(posterior)));
}

// Recorded trials, read as an experiment would be told them.
struct TuningReader {
  explicit TuningReader(const Model& model)
      : rows(model), record(model.n_regressors() + model.n_units) {}

  auto read(RowsView inputs, RowsView responses, Index first_row) {
    const WithoutGil released;
    Eigen::Matrix<std::uint8_t, Eigen::Dynamic, 1> statuses(inputs.rows());
    for_each_step(inputs, responses, first_row, [&](Index t, VectorView u, VectorView r) {
      const Status status = rows.prepare(u, r);
      if (status == Status::used) record.add(rows.x(), rows.y());
      rows.commit(u, r);
      statuses[t] = static_cast<std::uint8_t>(status);
    });
    return statuses;
  }

  RowBuilder rows;
  RowRecord record;
};

void bind_tuning(py::module_& module) {
  module.def("tuned_belief", [](const Model& model) -> std::unique_ptr<Belief> {
    return std::make_unique<TunedBelief>(model);
  });
  module.def("settle", [](const Model& model, const Belief& belief) {
    return settle(model, dynamic_cast<const TunedBelief&>(belief).record()).second;
  });
  py::class_<TuningReader>(module, "TuningReader", py::module_local())
      .def(py::init<const Model&>())
      .def("read", &TuningReader::read)
      .def("new_trial", [](TuningReader& self) { self.rows.history().clear(); })
      .def("prior",
           [](TuningReader& self) { return settle(self.rows.model(), self.record).first; });
}

// Shape (inputs × steps, units).
Rows step_response(const Model& model, RowsView weights, Index steps) {
  check_shape("weights", weights.rows(), weights.cols(), model.n_units, model.n_regressors());
  TimeResponder responder(model, steps);
  responder.load(weights.transpose());
  Rows inputs(steps, model.n_inputs);
  Rows regressors(steps, model.n_regressors());
  Rows responses(model.n_inputs * steps, model.n_units);
  for (Index input = 0; input < model.n_inputs; ++input) {
    inputs.setZero();
    inputs.col(input).setOnes();
    responder.respond(inputs, regressors, responses.middleRows(input * steps, steps));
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

void bind_goals(py::module_& module) {
  using Shared = std::shared_ptr<Goal>;
  py::class_<Goal, Shared>(module, "Goal", py::module_local())
      .def_static("steps",
                  [](const Model& model, Index steps) -> Shared {
                    return std::make_shared<TimeGoal>(model, steps);
                  })
      .def_static("simulation",
                  [](const Model& model, RowsView inputs) -> Shared {
                    return std::make_shared<TimeGoal>(model, inputs);
                  })
      .def_static("band", [](const Model& model, double low, double high) -> Shared {
        return std::make_shared<BandGoal>(model, low, high);
      });
  module.def("step_response", step_response);
  module.def("frequency_response", frequency_response);
}

}  // namespace

void bind_plants(py::module_& module) {
  bind_tuning(module);
  bind_goals(module);
}

}  // namespace dopt::bindings
