// Beliefs, and how recordings are read into them.
#include "bindings.hpp"
#include "dopt/loop/learner.hpp"
#include "dopt/loop/row_reducer.hpp"
#include "dopt/tuning/tuned_belief.hpp"
#include "dopt/units/capacity.hpp"
#include "dopt/units/unit_belief.hpp"
#include "rows.hpp"

namespace dopt::bindings {
namespace {

// Gives way to Ctrl-C between instalments of a tenth of a second or so.
template <class Advance>
void finish_interruptibly(Advance advance) {
  for (Allowance allowance{0, true};;) {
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

// Tells a piece of a trial to a Learner or a RowReducer, and returns each step's Status.
template <class Listener>
auto read(Listener& listener, RowsView inputs, RowsView responses, Index first_row) {
  const WithoutGil released;
  Eigen::Matrix<std::uint8_t, Eigen::Dynamic, 1> statuses(inputs.rows());
  listener.foresee(inputs, responses);
  for_each_step(inputs, responses, first_row, [&](Index t, VectorView u, VectorView r) {
    statuses[t] = static_cast<std::uint8_t>(listener.tell(u, r));
  });
  return statuses;
}

template <class Listener>
auto bind_listener(py::module_& module, const char* name) {
  return py::class_<Listener>(module, name, py::module_local())
      .def("read", read<Listener>)
      .def("new_trial", &Listener::new_trial);
}

// Each step's regressor, or NaN where it is incomplete. A belief, if given, imputes the gaps.
Rows regressors(const Model& model, RowsView inputs, RowsView responses, const Indices& trials,
                const Belief* belief) {
  check_size("trials", trials.size(), inputs.rows());
  const auto imputer = belief != nullptr ? belief->clone() : nullptr;
  RowBuilder builder(model);
  Rows out = Rows::Constant(inputs.rows(), model.n_regressors(), kNaN);
  Vector imputed;
  builder.foresee(inputs, responses);
  for_each_step(inputs, responses, 0, [&](Index t, VectorView u, VectorView r) {
    if (t > 0 && trials[t] != trials[t - 1]) builder.history().clear();
    builder.prepare(u, r);
    if (builder.history().complete()) out.row(t) = builder.x();
    imputed = r;
    if (imputer) imputer->impute(builder.x(), imputed);
    builder.commit(u, imputed);
  });
  return out;
}

}  // namespace

void bind_beliefs(py::module_& module) {
  const py::classh<Belief> base(module, "Belief", py::module_local());
  py::classh<ExactBelief, Belief>(module, "ExactBelief", py::module_local())
      .def(py::init([](const Model& model, Guarded<Posterior>& prior) {
        return ExactBelief(model, *prior.access());
      }))
      .def("estimate", [](const ExactBelief& self) { return Guarded(self.posterior()); })
      .def("settled",
           [](const ExactBelief& self, const Model&) { return Guarded(self.posterior()); });
  py::classh<TunedBelief, ExactBelief>(module, "TunedBelief", py::module_local())
      .def(py::init<const Model&>())
      .def("settled", [](const TunedBelief& self, const Model& model) {
        return settle(model, self.record()).second;
      });

  module.def("working_capacity", working_capacity);
  module.def("regressors", regressors);
  bind_listener<RowReducer>(module, "RowReducer")
      .def(py::init<const Model&, bool>())
      .def("triangle", &RowReducer::triangle)
      .def("tuned_prior",
           [](RowReducer& self) { return settle(self.model(), self.record()).first; });
  bind_listener<Learner>(module, "Learner")
      .def(py::init([](const Model& model, const Belief& prior) {  // to replay a recording
        Learner learner(model, prior.clone());
        learner.watch_for_divergence(false);
        return learner;
      }))
      .def_static("of_recording",
                  [](const Model& model, const UnitBelief& prior, bool batch) {
                    using Learning = UnitBelief::Learning;
                    auto belief = std::make_unique<UnitBelief>(prior);
                    belief->set_learning(batch ? Learning::batch : Learning::deferred);
                    return Learner(model, std::move(belief), 1, batch ? 0 : kKeepAll);
                  })
      .def_static("of_trials", [](const Model& model,
                                  const Belief& prior) { return Learner(model, prior.clone()); })
      .def("belief", [](const Learner& self) { return self.belief().clone(); })
      .def("log", [](const Learner& self) { return self.log().to_rows(); });
}

}  // namespace dopt::bindings
