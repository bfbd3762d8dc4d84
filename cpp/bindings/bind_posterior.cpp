#include "dopt/posterior/closed_forms.hpp"
#include "dopt/posterior/row_compressor.hpp"
#include "fast_call.hpp"

namespace dopt::bindings {
namespace {

using SharedPosterior = Guarded<Posterior>;

py::object update(SharedPosterior& self, Arguments arguments) {
  const auto posterior = self.access();
  const Index d = posterior->n_outputs();
  const Index m = posterior->n_regressors();
  const double* x = plain_data(arguments[0], m);
  const double* y = plain_data(arguments[1], d);
  if (x == nullptr || y == nullptr) return not_plain();
  release_gil_if(m + d > 500, [&] { posterior->update(VectorMap(x, m), VectorMap(y, d)); });
  return py::none();
}

// A method that reads something off the posterior.
template <class Query>
auto reading(Query query) {
  return [query](SharedPosterior& self) { return std::invoke(query, *self.access()); };
}

std::pair<Rows, Vector> predict(SharedPosterior& self, RowsView x) {
  const auto posterior = self.access();
  Rows means(x.rows(), posterior->n_outputs());
  Vector leverages(x.rows());
  for (Index t = 0; t < x.rows(); ++t) {
    posterior->predict(x.row(t).transpose(), means.row(t).transpose());
    leverages[t] = posterior->leverage(x.row(t).transpose());
  }
  return {std::move(means), std::move(leverages)};
}

Rows compress(RowsView rows) {
  const WithoutGil released;
  RowCompressor compressor(rows.cols());
  for (Index t = 0; t < rows.rows(); ++t) compressor.add(rows.row(t).transpose(), Vector());
  return compressor.triangle();
}

}  // namespace

void bind_posterior(py::module_& module) {
  py::class_<SharedPosterior> type(module, "Posterior", py::module_local());
  def_fast<update, 2>(type, "update");
  type.def(py::init([](RowsView mean, MatrixView precision, MatrixView scatter, double dof,
                       bool factored) {
        const Method method = factored ? Method::factored : Method::sherman_morrison;
        return SharedPosterior(Posterior(mean, precision, scatter, dof, method));
      }))
      .def(py::init([](Arrays arrays) { return SharedPosterior(Posterior({std::move(arrays)})); }))
      .def("update_batch",
           [](SharedPosterior& self, RowsView x, RowsView y) {
             const auto posterior = self.access();
             release_gil_if(true, [&] { posterior->update_batch(x, y); });
           })
      .def("absorb",
           [](SharedPosterior& self, RowsView summary, Index count) {
             const auto posterior = self.access();
             release_gil_if(true, [&] { posterior->absorb(summary, count); });
           })
      .def("predict", predict)
      .def("copy", reading([](const Posterior& p) { return SharedPosterior(p); }))
      .def("state", reading(saved<Posterior>))
      .def("shape",
           reading([](const Posterior& p) { return std::pair(p.n_outputs(), p.n_regressors()); }))
      .def("is_factored",
           reading([](const Posterior& p) { return p.method() == Method::factored; }))
      .def("mean", reading(&Posterior::mean))
      .def("precision", reading(&Posterior::precision))
      .def("covariance", reading(&Posterior::covariance))
      .def("covariance_root", reading(&Posterior::covariance_root))
      .def("scatter", reading([](const Posterior& p) { return p.scatter(); }))
      .def("dof", reading(&Posterior::dof))
      .def("n_rows", reading(&Posterior::n_rows))
      .def("effective_rows", reading([](const Posterior& p) { return p.dof() - p.origin().dof; }))
      .def("entropy", reading(entropy))
      .def("log_evidence", reading(log_evidence))
      .def("noise_divisor", reading(noise_divisor))
      .def("expected_squared_error", reading(expected_squared_error))
      .def("weights_left_to_prior", reading(weights_left_to_prior))
      .def("noise_left_to_prior", reading(noise_left_to_prior));
  module.def("information_gain", py::vectorize(information_gain));
  module.def("compress", compress);
}

}  // namespace dopt::bindings
