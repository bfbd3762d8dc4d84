// A belief for each unit.
#include <chrono>

#include "bindings.hpp"
#include "dopt/base/checks.hpp"
#include "dopt/units/unit_belief.hpp"

namespace dopt::bindings {
namespace {

// Python changes a belief only while it makes one, so these may run without the GIL.

// Every twentieth of a second it gives way to Ctrl-C, and tells `advance`, if any, of the refits.
UnitBelief::Report reporter(py::handle advance) {
  using Clock = std::chrono::steady_clock;
  return [advance, due = Clock::now(), pending = Index{0}](Index refits) mutable {
    pending += refits;
    if (Clock::now() < due) return;
    due = Clock::now() + std::chrono::milliseconds(50);
    const WithGil acquired;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    if (!advance.is_none()) advance(std::exchange(pending, 0));
  };
}

bool settle_interruptibly(UnitBelief& belief, const py::object& advance, const py::object& spread) {
  std::function<double(double)> round;
  if (!spread.is_none()) {
    round = [&spread](double damping) {
      const WithGil acquired;
      return spread(damping).cast<double>();
    };
  }
  const WithoutGil released;
  return belief.settle(reporter(advance), round);
}

// The mean, the variance and the connection's probability of every weight.
std::tuple<Rows, Rows, Rows> marginals(const UnitBelief& belief) {
  Rows mean = Rows::Zero(belief.n_outputs(), belief.n_regressors());
  Rows variance = mean;
  Rows probability = mean;
  for (Index i = 0; i < mean.rows(); ++i) {
    const Unit& unit = belief.unit(i);
    probability.row(i) = unit.probability;
    variance.row(i) = unit.probability.cwiseProduct(unit.outside);
    for (Index k = 0; k < unit.size; ++k) {
      mean(i, unit.columns[k]) = unit.mean[k];
      variance(i, unit.columns[k]) = unit.variance(k);
    }
  }
  return {mean, variance, probability};
}

// The regressors of a unit's working set, and their covariance.
std::pair<Indices, Rows> working_set(const UnitBelief& belief, Index i) {
  if (i < 0 || i >= belief.n_outputs()) fail("there is no unit ", i);
  const Unit& unit = belief.unit(i);
  return {unit.columns.head(unit.size), unit.covariance().topRows(unit.size)};
}

Rows drive_variances(const UnitBelief& belief, RowsView x) {
  Rows out(x.rows(), belief.n_outputs());
  for (Index i = 0; i < out.cols(); ++i) {
    for (Index t = 0; t < x.rows(); ++t) out(t, i) = belief.drive_variance(i, x.row(t).transpose());
  }
  return out;
}

// Each unit's noise variance, its rows as discounted, and its mean output.
std::tuple<Vector, Vector, Vector> levels(const UnitBelief& belief) {
  Matrix table(belief.n_outputs(), 3);
  const Levels& seen = belief.evidence().levels();
  for (Index i = 0; i < table.rows(); ++i) {
    table.row(i) << belief.noise_variance(i), seen.rows(i), seen.output_mean(i);
  }
  return {table.col(0), table.col(1), table.col(2)};
}

// The same data, with the connections uncertain if they were all taken as present.
UnitBelief as_sparse(const UnitBelief& belief) {
  if (belief.wiring().is_sparse()) return belief;
  return {belief.model(), Wiring::unknown(belief.model()), belief.evidence()};
}

}  // namespace

void bind_units(py::module_& module) {
  using Self = UnitBelief;
  py::classh<Self, Belief>(module, "UnitBelief", py::module_local())
      .def_static("sparse",
                  [](const Model& model, RowsView probability, VectorView signs) {
                    return Self(model, Wiring(model, probability, signs));
                  })
      .def_static("dense", [](const Model& model) { return Self(model, Wiring::dense(model)); })
      .def_static("gaussian",
                  [](const Model& model, Guarded<Posterior>& prior) {
                    return Self(model, *prior.access());
                  })
      .def_static("of_posterior",
                  [](const Model& model, Guarded<Posterior>& posterior) {
                    return Self(model, Wiring::unknown(model),
                                Evidence(model, *posterior.access()));
                  })
      .def_static("of_state",
                  [](const Model& model, Arrays arrays) {
                    return Self(model, Snapshot{std::move(arrays)});
                  })
      .def("as_sparse", as_sparse)
      .def("settle", settle_interruptibly, py::arg("advance") = py::none(),
           py::arg("spread") = py::none())
      .def("refitted",
           [](const Self& self, Index first, Index count, double damping) {
             const WithoutGil released;
             return self.refitted(first, count, damping).arrays;
           })
      .def("adopt",
           [](Self& self, Index first, Index count, Arrays arrays) {
             return self.adopt(first, count, Snapshot{std::move(arrays)});
           })
      .def("review", &Self::review)
      .def("estimate", [](const Self& self) { return self; })
      .def("settled",
           [](py::object self, const Model&) {
             settle_interruptibly(self.cast<Self&>(), py::none(), py::none());
             return self;
           })
      .def("state", [](const Self& self) { return saved(self); })
      .def("n_rows", &Self::n_rows)
      .def("stated", [](const Self& self) { return Rows(self.wiring().stated()); })
      .def("signs", [](const Self& self) { return self.wiring().signs(); })
      .def("is_sparse", [](const Self& self) { return self.wiring().is_sparse(); })
      .def("expected_squared_error", &Self::expected_squared_error)
      .def("lack_of_fit", &Self::lack_of_fit)
      .def("is_curved", &Self::is_curved)
      .def("is_confounded", &Self::is_confounded)
      .def("marginals", marginals)
      .def("working_set", working_set)
      .def("levels", levels)
      .def("center", [](const Self& self) { return self.evidence().levels().center(); })
      .def("drive_variances", drive_variances);
}

}  // namespace dopt::bindings
