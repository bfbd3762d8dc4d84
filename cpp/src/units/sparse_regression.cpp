#include "dopt/units/sparse_regression.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/checks.hpp"

namespace dopt {
namespace {

constexpr double kLeastNoise = 1e-9;  // of the output's variance: traces are in single precision

void check(const SparseRegression::Problem& problem) {
  const Index n = problem.ridge.size();
  const auto stated = problem.wiring.stated();
  check_shape("inner", problem.inner.rows(), problem.inner.cols(), n + 1, n + 1);
  check_size("places", problem.places.size(), n + 1);
  for (const Index place : problem.places) {
    if (place < 0 || place >= problem.cross.rows()) fail("cross has no row ", place);
  }
  for (const auto& [start, sources, lags] : problem.bands) {
    if (std::min({start, sources, lags}) < 0 || start + sources * lags > problem.cross.cols())
      fail("cross has no band at ", start);
  }
  for (const auto& slot : problem.slots) {
    if (problem.unit < 0 || problem.unit >= stated.rows() || slot.source < 0 ||
        slot.source >= stated.cols() || slot.first < 0 ||
        slot.first + problem.wiring.sources().lags(slot.source) > n) {
      fail("there is no connection from ", slot.source, " to ", problem.unit, " at ", slot.first);
    }
  }
}

// A weight in no slot is a source of its own.
void start_sites(const SparseRegression::Problem& problem, Unit& unit, Connection& connection) {
  unit.size = problem.ridge.size();
  for (Index k = 0; k < unit.size; ++k) {
    unit.columns[k] = k;
    unit.origins[k] = -1 - k;
  }
  unit.site_precision.col(0) = problem.ridge;
  unit.site_shift.setZero();
  for (const auto& slot : problem.slots) {
    problem.wiring.describe(problem.unit, slot.source, 1, connection);
    unit.origins.segment(slot.first, connection.lags).setConstant(slot.source);
    Propagation::start_site(unit, slot.first, connection, slot.probability);
  }
}

Vector among_lags(const Matrix& z, const std::vector<SparseRegression::Band>& bands) {
  Index size = 0;
  for (const auto& band : bands) size += band.lags * band.lags * band.sources;
  Vector products = Vector::Zero(size);
  double* out = products.data();
  for (const auto& band : bands) {
    for (Index pair = 0; pair < band.lags * band.lags; ++pair, out += band.sources) {
      for (Index k = 0; k < z.cols(); ++k) {
        const double* a = z.col(k).data() + band.start + pair / band.lags * band.sources;
        const double* b = z.col(k).data() + band.start + pair % band.lags * band.sources;
#pragma omp simd
        for (Index s = 0; s < band.sources; ++s) out[s] += a[s] * b[s];
      }
    }
  }
  return products;
}

}  // namespace

// One sweep, since the rounds of the caller supply the rest.
SparseRegression::SparseRegression(const Problem& problem) : noise(problem.noise) {
  check(problem);
  const Index n = problem.ridge.size();
  const Index most_lags = problem.wiring.sources().most_lags();
  Matrix columns = problem.inner.topLeftCorner(n, n);
  Vector shift = problem.inner.row(n).head(n);
  Unit unit(problem.wiring.sources(), 0, n);
  Connection connection(most_lags);
  Propagation propagation(n, most_lags);
  const auto gram = [&] { return GramBlocks{columns, shift, 1 / noise}; };
  const auto solve = [&] {
    propagation.solve(unit, gram());
    if (std::isnan(problem.rows)) return;
    const Propagation::Outputs outputs{problem.rows, problem.inner(n, n), 1};
    noise = std::max(Propagation::estimate_noise(unit, gram(), outputs), kLeastNoise);
    propagation.solve(unit, gram());
  };

  start_sites(problem, unit, connection);
  solve();
  for (const Slot& slot : problem.slots) {
    problem.wiring.describe(problem.unit, slot.source, 1, connection);
    propagation.cavity(unit, slot.first, connection);
    connection.precision /= slot.inflation;
    connection.shift /= slot.inflation;
    connection.infer();
    propagation.match(unit, slot.first, connection, 0);
  }
  solve();
  if (Propagation::has_diverged(unit, Vector::Ones(n))) {
    noise = problem.noise;
    start_sites(problem, unit, connection);
    solve();
  }

  mean = unit.mean.head(n);
  variance = unit.covariance().diagonal();
  cavity_precision.setZero(n, most_lags);
  cavity_shift.setZero(n);
  for (const Slot& slot : problem.slots) {
    const Index lags = connection.lags = problem.wiring.sources().lags(slot.source);
    propagation.cavity(unit, slot.first, connection);
    cavity_precision.block(slot.first, 0, lags, lags) =
        connection.precision.topLeftCorner(lags, lags);
    cavity_shift.segment(slot.first, lags) = connection.shift.head(lags);
  }

  const Index width = problem.cross.cols();
  columns.resize(simd::padded(width), n);
  shift.resize(columns.rows());
  for (Index k = 0; k <= n; ++k) {
    double* to = k < n ? columns.col(k).data() : shift.data();
    std::copy_n(problem.cross.row(problem.places[k]).data(), width, to);
    std::fill(to + width, to + shift.size(), 0.0);
  }
  Vector squares(columns.rows());
  propagation.condition(unit, gram(), width, squares);
  explained = among_lags(columns, problem.bands);
  outside_shift = shift.head(width);
}

}  // namespace dopt
