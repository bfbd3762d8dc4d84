#include "dopt/units/unit.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/checks.hpp"

namespace dopt {

Unit::Unit(const Sources& sources, Index n_regressors, Index capacity)
    : columns(Indices::Zero(capacity)),
      origins(columns),
      mean(Vector::Zero(simd::padded(capacity))),
      excess(Vector::Zero(capacity)),
      site_precision(Matrix::Zero(capacity, sources.most_lags())),
      site_shift(excess),
      probability(Vector::Zero(n_regressors)),
      outside(probability),
      storage_(Vector::Zero(mean.size() * capacity)) {}

void Unit::summarize() {
  mean_probability = probability.mean();
  outside_end = outside.size();
  while (outside_end > 0 && outside[outside_end - 1] == 0) --outside_end;
}

double Unit::predict(const double* x) const {
  double drive = 0;
  for (Index k = 0; k < size; ++k) drive += mean[k] * x[columns[k]];
  return drive;
}

void Unit::add_excess_variance(double share, Vector& out) const {
#pragma omp simd
  for (Index j = 0; j < outside_end; ++j) out[j] += share * probability[j] * outside[j];
  for (Index k = 0; k < size; ++k) out[columns[k]] += share * excess[k];
}

void Unit::copy_mean(VectorRef out) const {
  out.setZero();
  for (Index k = 0; k < size; ++k) out[columns[k]] = mean[k];
}

double Unit::project(const double* x, Vector& chosen, Vector& gain) const {
  const Index padded = simd::padded(size);
  for (Index k = 0; k < padded; ++k) chosen[k] = k < size ? x[columns[k]] : 0;
  simd::multiply(storage_.data(), padded, size, size, chosen.data(), gain.data());
  return std::max(simd::dot(chosen.data(), gain.data(), padded), 0.0);
}

void Unit::update(const Vector& gain, double drive_variance, double slope, double weight,
                  const Vector& squares) {
  const Index padded = simd::padded(size);
  const double shrink = 1 / (1 + weight * drive_variance);
  // A row that all but fixes the drive would leave Σ indefinite by rounding, until the next refit.
  const double taken = weight * shrink * (1 - 1e-9);
  simd::add_scaled(mean.data(), slope * shrink, gain.data(), padded, mean.data());
  for (Index k = 0; k < size; ++k) {
    double* column = storage_.data() + k * padded;
    simd::add_scaled(column, -taken * gain[k], gain.data(), padded, column);
    column[k] = std::max(column[k], 0.0);
  }
  double* variances = outside.data();
#pragma omp simd
  for (Index j = 0; j < outside_end; ++j) {
    variances[j] /= 1 + weight * shrink * squares[j] * variances[j];
  }
}

void Unit::save(Snapshot& snapshot, const std::string& name) const {
  const Index lags = site_precision.cols();
  Rows table(size, 4 + lags + size);
  table << origins.head(size).cast<double>(), mean.head(size), excess.head(size),
      site_shift.head(size), site_precision.topRows(size), covariance().topRows(size);
  snapshot.put(name + ".set", table);
  Rows rest(2, probability.size() + 1);
  rest << probability.transpose(), presence, outside.transpose(), noise;
  snapshot.put(name + ".all", rest);
}

void Unit::restore(const Snapshot& snapshot, const std::string& name, const Sources& sources) {
  const Index lags = site_precision.cols();
  const Index m = probability.size();
  size = std::min(snapshot.unchecked(name + ".set").rows(), columns.size());
  const Rows& table = snapshot.get(name + ".set", size, 4 + lags + size);
  for (Index k = 0; k < size;) {
    const double given = table(k, 0);
    const bool known = given >= 0 && given < static_cast<double>(sources.count());
    const Index source = known ? static_cast<Index>(given) : 0;
    if (!known || sources.lags(source) == 0 || k + sources.lags(source) > size) {
      fail(name, ".set must list whole connections, got the source ", given);
    }
    for (Index lag = 0; lag < sources.lags(source); ++lag, ++k) {
      origins[k] = source;
      columns[k] = sources.column(source, lag);
    }
  }
  mean.setZero();
  mean.head(size) = table.col(1);
  excess.head(size) = table.col(2);
  site_shift.head(size) = table.col(3);
  site_precision.topRows(size) = table.middleCols(4, lags);
  covariance().setZero();
  covariance().topRows(size) = table.rightCols(size);

  const Rows& rest = snapshot.get(name + ".all", 2, m + 1);
  if (rest.minCoeff() < 0 || rest.row(0).maxCoeff() > 1 || rest(1, m) == 0) {
    fail(name, ".all must hold probabilities and variances");
  }
  probability = rest.row(0).head(m);
  outside = rest.row(1).head(m);
  presence = rest(0, m);
  noise = rest(1, m);
  summarize();
}

}  // namespace dopt
