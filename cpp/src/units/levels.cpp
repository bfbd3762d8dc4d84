#include "dopt/units/levels.hpp"

#include <algorithm>
#include <cmath>

namespace dopt {
namespace {

// A channel that has shown no scale yet takes the mean of the others'.
void share_scales(VectorRef scales) {
  const auto known = static_cast<double>((scales.array() > 0).count());
  const double typical = known > 0 ? scales.sum() / known : 1;
  for (double& scale : scales) scale = std::clamp(scale > 0 ? scale : typical, 1e-60, 1e60);
}

}  // namespace

Levels::Levels(const Model& model)
    : model_(model),
      m_(model.n_regressors()),
      table_(Rows::Zero(m_ + model.n_units, kColumns)),
      center_(Vector::Zero(m_)),
      unit_scales_(Vector::Ones(model.n_units)),
      inverse_source_scales_(Vector::Ones(model.n_units + model.n_inputs + 1)) {}

// Welford's recurrence.
void Levels::add(VectorView x, VectorView y, double keep) {
  for (Index k = 0; k < table_.rows(); ++k) {
    const double value = k < m_ ? x[k] : y[k - m_];
    auto entry = table_.row(k);
    entry[kCount] *= keep;
    entry[kSquares] *= keep;
    if (!std::isfinite(value)) continue;
    entry[kLow] = entry[kCount] > 0 ? std::min(entry[kLow], value) : value;
    entry[kHigh] = entry[kCount] > 0 ? std::max(entry[kHigh], value) : value;
    entry[kCount] += 1;
    const double deviation = value - entry[kMean];
    entry[kMean] += deviation / entry[kCount];
    entry[kSquares] += deviation * (value - entry[kMean]);
  }
}

void Levels::assume(Index k, double count, double mean, double mean_square) {
  const double variance = std::max(mean_square - mean * mean, 0.0);
  table_.row(k) << count, mean, count * variance, mean - std::sqrt(variance),
      mean + std::sqrt(variance);
}

// About the center. A constant has only its size to offer.
double Levels::spread(Index k) const {
  const double size = std::abs(table_(k, kMean));
  const double deviation = std::sqrt(table_(k, kSquares) / std::max(table_(k, kCount), 1e-100));
  if (!model_.intercept) return std::sqrt(size * size + deviation * deviation);
  return deviation > 1e-7 * size ? deviation : size;
}

// An input is measured by its range, which does not depend on how rarely it is on.
void Levels::rescale(const Sources& sources) {
  const Index d = model_.n_units;
  if (model_.intercept) center_.tail(m_ - 1) = table_.col(kMean).segment(1, m_ - 1);
  Vector& scales = inverse_source_scales_;
  double offsets = 1;
  for (Index s = 0; s < sources.constant(); ++s) {
    scales[s] = 0;
    if (sources.lags(s) == 0) continue;
    const Index j = sources.column(s, 0);
    scales[s] = s < d ? spread(j) : std::max(table_(j, kHigh) - table_(j, kLow), spread(j));
    if (s < d) scales[s] = std::max(scales[s], model_.likelihood->least_scale());
    if (scales[s] > 0) offsets = std::max(offsets, std::abs(center_[j]) / scales[s]);
  }
  share_scales(scales.head(d));
  share_scales(scales.segment(d, model_.n_inputs));
  for (Index i = 0; i < d; ++i) {
    const auto drive =
        model_.likelihood->drive_scale({*model_.nonlinearity, i}, {output_mean(i), spread(m_ + i)});
    unit_scales_[i] = drive.spread;
    if (drive.spread > 0) offsets = std::max(offsets, std::abs(drive.level) / drive.spread);
  }
  share_scales(unit_scales_);
  scales[sources.constant()] = 0.1 / offsets;  // the bias has to make up for every offset
  scales = scales.cwiseInverse();
}

void Levels::restore(const Snapshot& snapshot, const Sources& sources) {
  table_ = snapshot.get("units.levels", table_.rows(), kColumns);
  rescale(sources);
}

}  // namespace dopt
