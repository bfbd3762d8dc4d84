// The spike-and-slab prior and the likelihood's expansion, for the edges' fit after the fact.
#include "bindings.hpp"
#include "dopt/base/checks.hpp"
#include "dopt/units/sparse_regression.hpp"

namespace dopt::bindings {
namespace {

// Row k is the connection from sources[k] to units[k], in units of its scale. They all have the
// same lags, and `precisions` holds a square of that size in each row.
struct Likelihoods {
  const Indices& units;
  const Indices& sources;
  RowsView precisions;
  RowsView shifts;
};

template <class Visit>
void for_each_posterior(const Wiring& wiring, const Likelihoods& given, Visit visit) {
  const Index count = given.shifts.rows();
  const Index lags = given.shifts.cols();
  check_size("units", given.units.size(), count);
  check_size("sources", given.sources.size(), count);
  check_shape("precisions", given.precisions.rows(), given.precisions.cols(), count, lags * lags);
  const WithoutGil released;
  Connection connection(wiring.sources().most_lags());
  for (Index k = 0; k < count; ++k) {
    const Index unit = given.units[k];
    const Index source = given.sources[k];
    if (unit < 0 || unit >= wiring.stated().rows() || source < 0 ||
        source >= wiring.stated().cols() || wiring.sources().lags(source) != lags) {
      fail("there is no connection of ", lags, " lags from ", source, " to ", unit);
    }
    wiring.describe(unit, source, 1, connection);
    for (Index a = 0; a < lags; ++a) {
      connection.shift[a] = given.shifts(k, a);
      for (Index b = 0; b < lags; ++b)
        connection.precision(a, b) = given.precisions(k, a * lags + b);
    }
    connection.infer();
    visit(k, connection);
  }
}

// Each connection's probability, and by lag its mean and variance.
auto infer(const Wiring& wiring, const Indices& units, const Indices& sources, RowsView precisions,
           RowsView shifts) {
  Vector probability(shifts.rows());
  Rows mean(shifts.rows(), shifts.cols());
  Rows variance(mean.rows(), mean.cols());
  for_each_posterior(wiring, {units, sources, precisions, shifts},
                     [&](Index k, const Connection& c) {
                       probability[k] = c.probability;
                       for (Index lag = 0; lag < c.lags; ++lag) {
                         mean(k, lag) = c.mean[lag];
                         variance(k, lag) = c.variance[lag];
                       }
                     });
  return std::tuple(std::move(probability), std::move(mean), std::move(variance));
}

// Returns the probabilities.
Vector tally(Wiring& wiring, const Indices& units, const Indices& sources, RowsView precisions,
             RowsView shifts) {
  Vector probability(shifts.rows());
  for_each_posterior(wiring, {units, sources, precisions, shifts},
                     [&](Index k, const Connection& c) {
                       probability[k] = c.probability;
                       wiring.tally(units[k], sources[k], 1, c);
                     });
  return probability;
}

// A slot is a row: its place, source, probability and inflation. So is a band.
auto regress(const Wiring& wiring, Index unit, RowsView slots, RowsView inner, RowsView cross,
             const Indices& places, RowsView bands, VectorView ridge, double noise, double rows) {
  check_size("a slot", slots.cols(), 4);
  check_size("a band", bands.cols(), 3);
  const WithoutGil released;
  std::vector<SparseRegression::Slot> given;
  for (const auto& row : slots.rowwise())
    given.push_back({static_cast<Index>(row[0]), static_cast<Index>(row[1]), row[2], row[3]});
  std::vector<SparseRegression::Band> runs;
  for (const auto& row : bands.rowwise())
    runs.push_back(
        {static_cast<Index>(row[0]), static_cast<Index>(row[1]), static_cast<Index>(row[2])});
  SparseRegression fit({wiring, unit, given, inner, cross, places, runs, ridge, noise, rows});
  return std::tuple(std::move(fit.mean), std::move(fit.variance), fit.noise,
                    std::move(fit.cavity_precision), std::move(fit.cavity_shift),
                    std::move(fit.explained), std::move(fit.outside_shift));
}

// The weights and pulls of Likelihood::expand, one unit a row, from the unit `first` on.
std::pair<Rows, Rows> expand(const Model& model, Index first, RowsView outputs, RowsView drives) {
  check_shape("drives", drives.rows(), drives.cols(), outputs.rows(), outputs.cols());
  if (first < 0 || first + outputs.rows() > model.n_units) fail("there is no unit ", first);
  const WithoutGil released;
  Rows weights(outputs.rows(), outputs.cols());
  Rows pulls(outputs.rows(), outputs.cols());
  for (Index i = 0; i < outputs.rows(); ++i) {
    for (Index t = 0; t < outputs.cols(); ++t) {
      Likelihood::Expansion found{0, 0};
      if (!std::isnan(outputs(i, t))) {
        found = model.likelihood->expand({*model.nonlinearity, first + i}, outputs(i, t),
                                         drives(i, t), 1);
      }
      weights(i, t) = found.weight;
      pulls(i, t) = found.pull;
    }
  }
  return {std::move(weights), std::move(pulls)};
}

// For outputs of these means and spreads: the drive that gives the mean, the drive's scale, and
// the least scale of a response.
std::tuple<Vector, Vector, double> drive_scales(const Model& model, VectorView means,
                                                VectorView spreads) {
  check_size("means", means.size(), model.n_units);
  check_size("spreads", spreads.size(), model.n_units);
  Vector levels(model.n_units);
  Vector scales(model.n_units);
  for (Index i = 0; i < model.n_units; ++i) {
    const Link link{*model.nonlinearity, i};
    levels[i] = model.likelihood->drive_at(link, means[i]);
    scales[i] = model.likelihood->drive_scale(link, {means[i], spreads[i]}).spread;
  }
  return {levels, scales, model.likelihood->least_scale()};
}

}  // namespace

void bind_wiring(py::module_& module) {
  py::class_<Wiring>(module, "Wiring", py::module_local())
      .def(py::init<const Model&, RowsView, VectorView>())
      .def(py::init([](const Model& model, Arrays arrays) {
        return Wiring(model, Snapshot{std::move(arrays)});
      }))
      .def("state", [](const Wiring& self) { return saved(self); })
      .def("infer", infer)
      .def("regress", regress)
      .def("tally", tally)
      .def("learn", &Wiring::learn);
  module.def("expand", expand);
  module.def("drive_scales", drive_scales);
}

}  // namespace dopt::bindings
