#include "dopt/tuning/standardized.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/panel_product.hpp"

namespace dopt {
namespace {

constexpr double kRoundedVariance = 1e-26;  // a variance, over the squared level
constexpr double kLeast = 1e-80;            // keeps the prior's variances in range

}  // namespace

Standardized::Standardized(const Model& model)
    : offsets(Vector::Zero(model.n_regressors() + model.n_units - model.units_start())),
      scales(offsets),
      standardizer(model),
      x_(Vector::Zero(model.n_regressors())),
      other_x_(x_) {
  rows.setZero(simd::padded(simd::round_up(offsets.size(), simd::kPanelWidth)), offsets.size());
  starts.setZero(offsets.size());
}

// The intercept is column 0, so the triangle's first row holds the means and the rest is centred.
void Standardized::load(const Model& model, const Triangle& triangle) {
  const Index skip = model.units_start();
  const Index width = offsets.size();
  dof = std::max(triangle.weight - static_cast<double>(skip), 0.0);
  offsets.setZero();
  if (model.intercept && triangle.count > 0) {
    offsets = triangle.rows.row(0).tail(width) / triangle.rows(0, 0);
  }
  n_rows = 0;
  rows.setZero();
  for (Index j = 0; j < width; ++j) {
    if (triangle.is_empty_at(skip + j)) continue;
    starts[n_rows] = j;
    for (Index k = j; k < width; ++k) rows(n_rows, k) = triangle.rows(skip + j, skip + k);
    ++n_rows;
  }
  for (Index j = 0; j < width; ++j) scales[j] = rows.col(j).squaredNorm() / std::max(dof, 1.0);
  for (const LagBlock& block : {model.responses(), model.inputs()}) {
    pool_scales(block.start - skip, block.channels, block.lags);
  }
  pool_scales(width - model.n_units, model.n_units, 1);
  if (model.features) standardize_features(model);
  for (Index j = 0; j < width; ++j) rows.col(j) /= scales[j];
}

// The rows are centred, so the constant's column is zero in them.
void Standardized::standardize_features(const Model& model) {
  const Index count = model.features->size();
  const Index width = x_.size() - model.units_start();
  const Index first = width - count;
  pool_scales(first, count, 1);
  x_.tail(width) = offsets.head(width);
  other_x_.tail(width) = scales.head(width);
  standardizer.set(x_, other_x_);
  scales.segment(first, count).setOnes();
  for (Index k = 0; k < n_rows; ++k) {
    x_.tail(width) = rows.row(k).head(width);
    standardizer.apply(x_.data());
    rows.row(k).segment(first, count) = x_.tail(count);
  }
}

// From each column's variance to each channel's deviation. A channel that has not moved yet goes
// by its level, and one that has been zero throughout by its fellows.
void Standardized::pool_scales(Index first, Index channels, Index lags) {
  if (channels == 0 || lags == 0) return;
  Eigen::Map<Matrix> by_channel(scales.data() + first, channels, lags);
  const Eigen::Map<const Matrix> levels(offsets.data() + first, channels, lags);
  double largest = 0;
  for (Index i = 0; i < channels; ++i) {
    const double variance = by_channel.row(i).mean();
    const double level = levels.row(i).cwiseAbs2().mean();
    by_channel.row(i).setConstant(variance > kRoundedVariance * level ? variance : level);
    largest = std::max(largest, by_channel(i, 0));
  }
  for (double& scale : by_channel.reshaped()) {
    if (scale == 0) scale = largest > 0 ? largest : 1;
    scale = std::sqrt(std::max(scale, kLeast));
  }
}

}  // namespace dopt
