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
void UnitBelief::pool_covariances(bool by_presence, Index first, Visit visit) const {
  pooled_.setZero();
  for (const Unit& unit : units_) {
    const double share =
        (by_presence ? unit.presence : 1) / (unit.noise * static_cast<double>(n_outputs()));
    const auto covariance = unit.covariance();
    pooled_ += share * unit.probability.cwiseProduct(unit.outside);
    for (Index b = 0; b < unit.size; ++b) {
      pooled_[unit.columns[b]] += share * unit.excess[b];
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

void UnitBelief::copy_covariance(MatrixRef out) const {
  const Index first = n_regressors() - out.rows();
  out.setZero();
  pool_covariances(false, first, [&](Index j, Index k, double covariance) {
    if (k >= first) out(k - first, j - first) += covariance;
  });
}

// A unit that is no longer observed learns nothing, so its doubt is left out.
Quadratic UnitBelief::quadratic(VectorView x) const {
  const Index first = n_regressors() - b_.size();
  const Index d = among_units_.rows();
  const Index newest = model_.responses().end() - d;
  h_.setZero();
  b_.setZero();
  among_units_.setZero();
  pool_covariances(true, d > 0 ? newest : first, [&](Index j, Index k, double covariance) {
    if (j < first) {
      const bool responses = j < newest + d && k >= newest && k < newest + d;
      if (responses) among_units_(k - newest, j - newest) += covariance;
    } else if (k >= first) {
      h_(k - first, j - first) += covariance;
    } else {
      b_[j - first] += covariance * x[k];
    }
  });
  if (d > 0) add_echo(x);
  for (Index j = 0; j < h_.cols(); ++j) {  // all this is symmetric only to rounding
    for (Index i = j + 1; i < h_.rows(); ++i) h_(j, i) = h_(i, j);
  }
  return {h_, b_};
}

// A light teaches little about its own weight, and much through the cell that it drives. With the
// responses r + J u, measured from their center, the next row is worth (r + J u)ᵀ P (r + J u).
// That counts by the share of connections that are absent, so a dense network gets the paper's
// rule.
void UnitBelief::add_echo(VectorView x) const {
  const Index first = n_regressors() - b_.size();
  const Index d = n_outputs();
  predict(x, drives_);
  model_.nonlinearity->forward(drives_, responses_);
  model_.nonlinearity->slope(drives_, responses_, slopes_);
  responses_ -= model_.responses().newest_in(evidence_.levels().center());
  const auto for_each_reach = [&](auto visit) {  // the entries of J that probably exist
    for (Index i = 0; i < d; ++i) {
      const Unit& own = unit(i);
      for (Index k = 0; k < own.size; ++k) {
        const Index j = own.columns[k];
        if (j >= first && own.probability[j] > 0.5) {
          visit(i, j - first, own.presence * slopes_[i] * own.mean[k]);
        }
      }
    }
  };
  double size = responses_.squaredNorm();
  for_each_reach([&](Index, Index, double reach) { size += reach * reach; });
  if (!(size * among_units_.trace() < kLargestValue)) return;
  double sparseness = 1;
  for (const Unit& own : units_) sparseness -= own.probability.mean() / static_cast<double>(d);
  sparseness = std::max(sparseness, 0.0);
  echo_.setZero();  // P J
  for_each_reach([&](Index i, Index input, double reach) {
    echo_.col(input) += sparseness * reach * among_units_.col(i);
  });
  for (Index input = 0; input < b_.size(); ++input) b_[input] += echo_.col(input).dot(responses_);
  for_each_reach([&](Index i, Index input, double reach) {
    h_.col(input) += reach * echo_.row(i).transpose();
  });
}

}  // namespace dopt
