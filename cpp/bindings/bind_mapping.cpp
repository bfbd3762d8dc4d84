// The belief of a synaptic map. Python asks of it what it asks of a belief for each unit.
#include "bindings.hpp"
#include "dopt/mapping/synaptic_belief.hpp"

namespace dopt::bindings {
namespace {

// It gives way to Ctrl-C after each round of sweeps.
void settle_map(SynapticBelief& belief, const py::object& advance) {
  const WithoutGil released;
  belief.settle([&] {
    const WithGil acquired;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    if (!advance.is_none()) advance(belief.n_outputs());
  });
}

// The mean, the variance and the connection's probability of every weight.
std::tuple<Rows, Rows, Rows> map_marginals(const SynapticBelief& belief) {
  Rows probability = Rows::Ones(belief.n_outputs(), belief.n_regressors());
  for (Index i = 0; i < probability.rows(); ++i) {
    const Vector& of_cells = belief.targets().data()[i].means.probability;
    probability.row(i).tail(of_cells.size()) = of_cells;
  }
  return {belief.mean(), belief.variance(), probability};
}

// Each target's noise variance, its trials, and its mean response.
std::tuple<Vector, Vector, Vector> map_levels(const SynapticBelief& belief) {
  Matrix table(belief.n_outputs(), 3);
  for (Index i = 0; i < table.rows(); ++i) {
    const Vector told = belief.trials().responses().col(i);
    const auto count = static_cast<double>(told.array().isFinite().count());
    table.row(i) << belief.noise_variance(i), count,
        told.array().isFinite().select(told, 0).sum() / std::max(count, 1.0);
  }
  return {table.col(0), table.col(1), table.col(2)};
}

Rows map_variances(const SynapticBelief& belief, RowsView x) {
  Rows out(x.rows(), belief.n_outputs());
  for (Index i = 0; i < out.cols(); ++i) {
    for (Index t = 0; t < x.rows(); ++t) out(t, i) = belief.drive_variance(i, x.row(t).transpose());
  }
  return out;
}

}  // namespace

void bind_mapping(py::module_& module) {
  using Self = SynapticBelief;
  py::classh<Self, Belief>(module, "SynapticBelief", py::module_local())
      .def(py::init<const Model&, RowsView>())
      .def_static("of_state",
                  [](const Model& model, Arrays arrays) {
                    return Self(model, Snapshot{std::move(arrays)});
                  })
      .def("settle", settle_map, py::arg("advance") = py::none())
      .def("estimate", [](const Self& self) { return self; })
      .def("settled",
           [](py::object self, const Model&) {
             settle_map(self.cast<Self&>(), py::none());
             return self;
           })
      .def("state", [](const Self& self) { return saved(self); })
      .def("n_rows", &Self::n_rows)
      .def("stated", [](const Self& self) { return self.stated(); })
      .def("expected_squared_error", &Self::expected_squared_error)
      .def("marginals", map_marginals)
      .def("levels", map_levels)
      .def("drive_variances", map_variances);
}

}  // namespace dopt::bindings
