// Features: polynomials, and the user's own.
#include <cmath>

#include "bindings.hpp"
#include "dopt/base/checks.hpp"
#include "dopt/model/model.hpp"

namespace dopt::bindings {
namespace {

// The function takes a z a row, and returns its features in a row.
class PythonFeatures final : public FeatureMap {
 public:
  PythonFeatures(Index first_state, Index n_states, std::size_t count, py::function function)
      : first_state_(first_state), n_states_(n_states), function_(std::move(function)) {
    factors_.resize(count);
    for (Index j = first_state; j < n_states; ++j) {
      for (Index k = 0; k < size(); ++k) dependences_.push_back({n_states + k, j});
    }
  }

  void evaluate(MatrixRef regressors) const override {
    regressors.middleRows(n_states_, size()) =
        call(regressors.topRows(n_states_).transpose()).transpose();
  }

  // By central differences, in steps of about the cube root of the rounding error.
  void differentiate(MatrixView regressors, MatrixRef slopes) const override {
    const Index count = regressors.cols();
    const Index moved = n_states_ - first_state_;
    Rows states = regressors.topRows(n_states_).transpose().replicate(2 * moved, 1);
    Vector steps =
        1e-6 * regressors.middleRows(first_state_, moved).cwiseAbs().rowwise().maxCoeff();
    steps = (steps.array() > 0).select(steps, 1e-6);
    for (Index j = 0; j < moved; ++j) {
      states.col(first_state_ + j).segment(2 * j * count, count).array() += steps[j];
      states.col(first_state_ + j).segment((2 * j + 1) * count, count).array() -= steps[j];
    }
    const Rows values = call(states);
    for (Index j = 0; j < moved; ++j) {
      const auto ends = values.middleRows(2 * j * count, 2 * count);
      slopes.middleRows(j * size(), size()) =
          (ends.topRows(count) - ends.bottomRows(count)).transpose() / (2 * steps[j]);
    }
    slopes = slopes.array().isFinite().select(slopes, 0.0);
  }
  bool prefers_batches() const override { return true; }

 private:
  Rows call(Rows states) const {
    const WithGil acquired;
    const Index count = states.rows();
    const py::object argument = py::cast(std::move(states));
    const auto result = py::reinterpret_steal<py::object>(
        waiting_at_exit([&] { return PyObject_CallOneArg(function_.ptr(), argument.ptr()); }));
    if (!result) throw py::error_already_set();
    auto values = result.cast<Rows>();
    check_shape("the features", values.rows(), values.cols(), count, size());
    return values;
  }

  Index first_state_;
  Index n_states_;
  py::function function_;
};

// For each z, a row: x, and for each row of A in turn, the gradient of the drive in z.
std::pair<Rows, Rows> linearize(const Model& model, RowsView states, RowsView weights) {
  const Index n = model.n_states();
  check_size("each state", states.cols(), n);
  check_shape("weights", weights.rows(), weights.cols(), states.rows() * model.n_units,
              model.n_regressors());
  Matrix regressors(model.n_regressors(), states.rows());
  regressors.topRows(n) = states.transpose();
  Rows gradients = weights;
  if (const auto& features = model.features) {
    Matrix slopes(features->n_dependences(), states.rows());
    features->evaluate(regressors);
    features->differentiate(regressors, slopes);
    for (Index k = 0; k < gradients.rows(); ++k) {
      features->pull_back(slopes.col(k / model.n_units).data(), gradients.row(k).data());
    }
  }
  return {regressors.transpose(), gradients.leftCols(n)};
}

}  // namespace

void bind_features(py::module_& module) {
  using Shared = std::shared_ptr<FeatureMap>;
  py::class_<FeatureMap, Shared>(module, "FeatureMap", py::module_local())
      .def_static("polynomial",
                  [](Index n_states, std::vector<FeatureMap::Factors> factors) -> Shared {
                    return std::make_shared<Polynomial>(n_states, std::move(factors));
                  })
      .def_static("own",
                  [](Index first_state, Index n_states, std::size_t count,
                     py::function function) -> Shared {
                    return std::make_shared<PythonFeatures>(first_state, n_states, count,
                                                            std::move(function));
                  });
  module.def("linearize", linearize);
}

}  // namespace dopt::bindings
