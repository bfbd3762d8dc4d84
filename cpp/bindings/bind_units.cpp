// A belief for each unit.
#include "bindings.hpp"
#include "dopt/loop/learner.hpp"
#include "dopt/units/unit_belief.hpp"
#include "rows.hpp"

namespace dopt::bindings {
namespace {

// Python changes a belief only while it makes one, so these may run without the GIL.

bool settle_interruptibly(UnitBelief& belief) {
  const WithoutGil released;
  Index refits = 0;
  return belief.settle([&refits] {
    if (++refits % 16 != 0) return;
    const WithGil acquired;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  });
}

// Learns a recording, a piece at a time.
class UnitReader {
 public:
  UnitReader(const Model& model, const UnitBelief& prior) : learner_(model, deferring(prior)) {}

  auto read(RowsView inputs, RowsView responses, Index first_row) {
    const WithoutGil released;
    Eigen::Matrix<std::uint8_t, Eigen::Dynamic, 1> statuses(inputs.rows());
    for_each_step(inputs, responses, first_row, [&](Index t, VectorView u, VectorView r) {
      statuses[t] = static_cast<std::uint8_t>(learner_.tell(u, r));
    });
    return statuses;
  }
  void new_trial() { learner_.new_trial(); }
  auto outcome() const {
    auto belief = std::make_unique<UnitBelief>(dynamic_cast<const UnitBelief&>(learner_.belief()));
    belief->defer_refits(false);
    return std::pair(std::move(belief), learner_.log().to_rows());
  }

 private:
  static std::unique_ptr<Belief> deferring(const UnitBelief& prior) {
    auto belief = std::make_unique<UnitBelief>(prior);
    belief->defer_refits(true);
    return belief;
  }

  Learner learner_;
};

// Each step's regressor with its gaps filled in, or NaN while the lags reach before the start.
Rows filled_regressors(UnitBelief belief, RowsView inputs, RowsView responses,
                       const Indices& trials) {
  check_size("trials", trials.size(), inputs.rows());
  RowBuilder builder(belief.model(), true);
  Rows out = Rows::Constant(inputs.rows(), belief.n_regressors(), kNaN);
  Vector filled;
  for_each_step(inputs, responses, 0, [&](Index t, VectorView u, VectorView r) {
    if (t > 0 && trials[t] != trials[t - 1]) builder.history().clear();
    builder.prepare(u, r);
    if (builder.history().complete()) out.row(t) = builder.x();
    filled = r;
    belief.fill_in(builder.x(), filled);
    builder.commit(u, filled);
  });
  return out;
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

// The same data, with the connections open to doubt if they were all taken as present.
UnitBelief doubting(const UnitBelief& belief) {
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
      .def("doubting", doubting)
      .def("set_caution", &Self::set_caution)
      .def("amend", &Self::amend)
      .def("settle", settle_interruptibly)
      .def("state", [](const Self& self) { return saved(self); })
      .def("n_rows", &Self::n_rows)
      .def("stated", [](const Self& self) { return Rows(self.wiring().stated()); })
      .def("expected_squared_error", &Self::expected_squared_error)
      .def("lack_of_fit", &Self::lack_of_fit)
      .def("marginals", marginals)
      .def("working_set", working_set)
      .def("levels", levels)
      .def("center", [](const Self& self) { return self.evidence().levels().center(); })
      .def("drive_variances", drive_variances)
      .def("regressors", filled_regressors);
  py::class_<UnitReader>(module, "UnitReader", py::module_local())
      .def(py::init<const Model&, const Self&>())
      .def("read", &UnitReader::read)
      .def("new_trial", &UnitReader::new_trial)
      .def("outcome", &UnitReader::outcome);
}

}  // namespace dopt::bindings
