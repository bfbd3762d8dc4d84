// Nonlinearities, the model, and what needs only those: networks.
#include <array>

#include "dopt/base/checks.hpp"
#include "dopt/loop/learner.hpp"
#include "dopt/model/network.hpp"
#include "fast_call.hpp"

namespace dopt::bindings {
namespace {

// In the order of Status and of Learner::Column.
constexpr std::array kStatusNames{"used", "incomplete", "missing", "on_edge"};
constexpr std::array kColumnNames{"leverage", "dof", "gap", "status", "trial"};

class PythonNonlinearity final : public Nonlinearity {
 public:
  PythonNonlinearity(Index size, py::function forward, py::function inverse)
      : Nonlinearity(Vector::Constant(size, -kInfinity), Vector::Constant(size, kInfinity)),
        forward_(std::move(forward)),
        inverse_(std::move(inverse)) {}

  void forward(VectorView y, VectorRef r) const override { call(forward_, y, r); }
  void inverse(VectorView r, VectorRef y) const override { call(inverse_, r, y); }

 private:
  void call(const py::function& function, VectorView from, VectorRef to) const {
    const WithGil acquired;
    const py::object argument = new_array(from.head(size()));
    const auto result = py::reinterpret_steal<py::object>(
        waiting_at_exit([&] { return PyObject_CallOneArg(function.ptr(), argument.ptr()); }));
    if (!result) throw py::error_already_set();
    const auto values = result.cast<Vector>();
    check_size("the nonlinearity's result", values.size(), size());
    to.setZero();
    to.head(size()) = values;
  }

  py::function forward_;
  py::function inverse_;
};

template <auto Function>
Rows apply_to_rows(const Nonlinearity& nonlinearity, RowsView values) {
  check_size("each row", values.cols(), nonlinearity.size());
  Rows out(values.rows(), values.cols());
  for (Index t = 0; t < values.rows(); ++t) {
    (nonlinearity.*Function)(values.row(t).transpose(), out.row(t).transpose());
  }
  return out;
}

void bind_nonlinearity(py::module_& module) {
  py::enum_<Curve>(module, "Curve", py::module_local())
      .value("identity", Curve::identity)
      .value("tanh", Curve::tanh)
      .value("logistic", Curve::logistic)
      .value("softplus", Curve::softplus)
      .value("exp", Curve::exp)
      .value("leaky_relu", Curve::leaky_relu);
  using Shared = std::shared_ptr<Nonlinearity>;
  py::class_<Nonlinearity, Shared>(module, "Nonlinearity", py::module_local())
      .def(py::init([](Curve curve, VectorView gain, VectorView lower, VectorView upper,
                       double leak) -> Shared {
        return std::make_shared<StandardNonlinearity>(curve, gain, lower, upper, leak);
      }))
      .def(py::init([](Index size, py::function forward, py::function inverse) -> Shared {
        return std::make_shared<PythonNonlinearity>(size, std::move(forward), std::move(inverse));
      }))
      .def("forward", apply_to_rows<&Nonlinearity::forward>)
      .def("inverse", apply_to_rows<&Nonlinearity::inverse>);
}

py::object step(Guarded<Network>& self, Arguments arguments) {
  const auto network = self.access();
  const Index c = network->model().n_inputs;
  const double* u = plain_data(arguments[0], c);
  return u == nullptr ? not_plain() : new_array(network->step(VectorMap(u, c)));
}

Rows respond(Guarded<Network>& self, RowsView inputs) {
  const auto network = self.access();
  Rows responses(inputs.rows(), network->model().n_units);
  for (Index t = 0; t < inputs.rows(); ++t) {
    responses.row(t) = network->step(inputs.row(t).transpose());
  }
  return responses;
}

// The same up to any step at which it overflows.
Rows respond_while_finite(Guarded<Network>& self, RowsView inputs) {
  const auto network = self.access();
  Rows responses(inputs.rows(), network->model().n_units);
  Index t = 0;
  try {
    for (; t < inputs.rows(); ++t) responses.row(t) = network->step(inputs.row(t).transpose());
  } catch (const std::invalid_argument&) {
    return responses.topRows(t);
  }
  return responses;
}

void prime(Guarded<Network>& self, RowsView inputs, RowsView responses) {
  const auto network = self.access();
  const Model& model = network->model();
  check_shape("inputs", inputs.rows(), inputs.cols(), responses.rows(), model.n_inputs);
  check_size("each response", responses.cols(), model.n_units);
  network->history().clear();
  for (Index t = 0; t < inputs.rows(); ++t) {
    network->history().push(inputs.row(t).transpose(), responses.row(t).transpose());
  }
}

void bind_network(py::module_& module) {
  using Self = Guarded<Network>;
  py::class_<Self> type(module, "Network", py::module_local());
  def_fast<step, 1>(type, "step");
  type.def(py::init([](const Model& model, RowsView weights, MatrixView noise_root,
                       std::uint64_t seed, Index record) {
        return Self(Network(model, weights, noise_root, seed, record));
      }))
      .def("respond", respond)
      .def("respond_while_finite", respond_while_finite)
      .def("prime", prime)
      .def("noise", [](Self& self) { return self.access()->noise_log().to_rows(); })
      .def("state", [](Self& self) { return saved(*self.access()); })
      .def("restore",
           [](Self& self, Arrays arrays) { self.access()->restore({std::move(arrays)}); });
}

// A row of (role, channel, age) for each column of x.
auto columns(const Model& model) {
  Eigen::Matrix<Index, Eigen::Dynamic, 3> table(model.n_regressors(), 3);
  Index j = 0;
  for (const auto& [role, channel, age] : model.columns()) table.row(j++) << role, channel, age;
  return table;
}

// Python knows statuses and the log's columns from these lists alone.
void bind_log(py::module_& module) {
  static_assert(std::tuple_size_v<Learner::Counts> == kStatusNames.size());
  static_assert(Learner::kColumns == kColumnNames.size());
  module.attr("statuses") = kStatusNames;
  module.attr("log_columns") = kColumnNames;
}

}  // namespace

void bind_model(py::module_& module) {
  bind_log(module);
  bind_nonlinearity(module);
  py::class_<Likelihood>(module, "Likelihood", py::module_local())
      .def_readonly_static("gaussian", Likelihood::gaussian)
      .def_readonly_static("poisson", Likelihood::poisson)
      .def_readonly_static("synaptic", Likelihood::synaptic);
  py::class_<Model>(module, "Model", py::module_local())
      .def(py::init([](Index n_units, Index n_inputs, Index unit_lags, Index input_lags,
                       Index input_delay, bool intercept, std::shared_ptr<Nonlinearity> g,
                       std::vector<std::string> unit_names, const Likelihood* likelihood,
                       std::shared_ptr<FeatureMap> features) {
        return Model{n_units,     n_inputs,           unit_lags,    input_lags,
                     input_delay, intercept,          std::move(g), std::move(unit_names),
                     likelihood,  std::move(features)}
            .checked();
      }))
      .def("flattened", &Model::flattened)
      .def("columns", columns);
  bind_network(module);
}

}  // namespace dopt::bindings
