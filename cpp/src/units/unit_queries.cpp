// What follows from a belief for each unit, without changing it.
#include <algorithm>

#include "dopt/base/checks.hpp"
#include "dopt/units/unit_belief.hpp"

namespace dopt {

void UnitBelief::predict(VectorView x, VectorRef out) const {
  check_size("x", x.size(), n_regressors());
  for (Index i = 0; i < n_outputs(); ++i) {
    const double highest = model_.likelihood->drive_at({*model_.nonlinearity, i}, ceiling(i));
    out[i] = std::min(unit(i).predict(x.data()), highest);
  }
}

void UnitBelief::copy_mean_transposed(MatrixRef out) const {
  out.setZero();
  for (Index i = 0; i < n_outputs(); ++i) {
    for (Index k = 0; k < unit(i).size; ++k) out(unit(i).columns[k], i) = unit(i).mean[k];
  }
}

Index UnitBelief::list_mean(Weight* out, Index room) const {
  Index count = 0;
  for (Index i = 0; i < n_outputs(); ++i) {
    const Unit& own = unit(i);
    if (count + own.size > room) return -1;
    for (Index k = 0; k < own.size; ++k) {
      out[count++] = {static_cast<int>(i), static_cast<int>(own.columns[k]), own.mean[k]};
    }
  }
  return count;
}

double UnitBelief::squared_distance(RowsView weights) const {
  check_shape("weights", weights.rows(), weights.cols(), n_outputs(), n_regressors());
  double total = 0;
  for (Index i = 0; i < n_outputs(); ++i) {
    pooled_ = weights.row(i);
    for (Index k = 0; k < unit(i).size; ++k) pooled_[unit(i).columns[k]] -= unit(i).mean[k];
    total += pooled_.squaredNorm();
  }
  return total;
}

double UnitBelief::expected_squared_error() const {
  double total = 0;
  for (const Unit& unit : units_) {
    total += unit.probability.dot(unit.outside);
    for (Index k = 0; k < unit.size; ++k) total += unit.variance(k);
  }
  return total;
}

// Variance that is not the Gaussian's acts about the center, as the bias makes up for the rest.
double UnitBelief::drive_variance(Index output, VectorView x) const {
  check_size("x", x.size(), n_regressors());
  const Unit& own = unit(output);
  pooled_ = (x - evidence_.levels().center()).cwiseAbs2();
  double variance = own.project(x.data(), chosen_, gain_);
  for (Index k = 0; k < own.size; ++k) variance += own.excess[k] * pooled_[own.columns[k]];
  return variance + own.probability.cwiseProduct(own.outside).dot(pooled_);
}

double UnitBelief::leverage(VectorView x) const {
  double total = 0;
  for (Index i = 0; i < n_outputs(); ++i) total += drive_variance(i, x) / unit(i).noise;
  return total / static_cast<double>(n_outputs());
}

template <class Visit>
void UnitBelief::pool_covariances(Index first, Visit visit) const {
  pooled_.setZero();
  for (const Unit& unit : units_) {
    const double share = 1 / (unit.noise * static_cast<double>(n_outputs()));
    const auto covariance = unit.covariance();
    unit.add_excess_variance(share, pooled_);
    for (Index b = 0; b < unit.size; ++b) {
      if (unit.columns[b] < first) continue;
      for (Index a = 0; a < unit.size; ++a) {
        visit(unit.columns[b], unit.columns[a], share * covariance(a, b));
      }
    }
  }
  const Vector& center = evidence_.levels().center();
  for (Index j = first; j < n_regressors(); ++j) {
    visit(j, j, pooled_[j]);
    if (center[j] == 0) continue;
    visit(j, 0, -center[j] * pooled_[j]);
    if (first > 0) continue;
    visit(0, j, -center[j] * pooled_[j]);
    visit(0, 0, center[j] * center[j] * pooled_[j]);
  }
}

void UnitBelief::covariance_product(VectorView x, VectorRef out) const {
  out.setZero();
  pool_covariances(0, [&](Index j, Index k, double entry) { out[k] += entry * x[j]; });
}

void UnitBelief::copy_covariance(MatrixRef out) const {
  const Index first = n_regressors() - out.rows();
  out.setZero();
  pool_covariances(first, [&](Index j, Index k, double covariance) {
    if (k >= first) out(k - first, j - first) += covariance;
  });
}

}  // namespace dopt
