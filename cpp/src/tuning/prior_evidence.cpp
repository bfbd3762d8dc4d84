#include "dopt/tuning/prior_evidence.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/checks.hpp"
#include "dopt/base/cholesky.hpp"
#include "dopt/base/panel_product.hpp"

namespace dopt {
namespace {

// Of the knobs about their usual values.
constexpr PriorShape kSpreads = {5, 5, 5, 2, 2, 5, 5, 5, 5, 1, 2};
constexpr Index kOverhead = 4000;        // operations that a column costs whatever its size
constexpr Index kMostInSlice = 24;       // columns, which share one pass over the factor
constexpr double kLevelDeviation = 1e4;  // of the constant, in spreads: as good as flat
constexpr double kMostSignal = 1e13;     // rows times variance: beyond, I + R S Rᵀ loses its I
constexpr double kFaintest = 1e-10;      // the oldest lag's variance over the newest's
// An input that has shown no effect may only have been too gentle, so it is never ruled out.
constexpr double kLeastInputEffect = 0.3;
constexpr double kLeastMisfit = 1e-28;  // keeps the logarithm finite on data without noise

// Shares `total` among the lags (oldest first) and channels of `out`.
void fade(double total, double log_rate, Index channels, VectorRef out) {
  if (out.size() == 0) return;
  double variance = 1;
  for (Index first = out.size() - channels; first >= 0; first -= channels) {
    out.segment(first, channels).setConstant(variance);
    variance = std::max(variance * std::exp(-std::exp(log_rate)), kFaintest);
  }
  out *= total / out.sum();
}

Index whole_panels(Index size) { return simd::round_up(size, simd::kPanelWidth); }
Index pack_of(Index row) { return row / simd::kLanes * simd::kLanes; }

}  // namespace

PriorEvidence::PriorEvidence(const Model& model)
    : model_(model.checked()),
      terms_(terms_of(model)),
      data_(model),
      n_past_(model.responses().size()),
      n_weights_(model.n_regressors() - model.units_start()),
      shared_(n_weights_),
      own_(model.unit_lags),
      factor_(Matrix::Zero(data_.rows.rows() + simd::padded(n_past_ + model.n_units),
                           data_.rows.rows())),
      weighted_(kMostInSlice, simd::kColumnsAtOnce),
      series_(Matrix::Zero(simd::padded(whole_panels(model.unit_lags + 2)), factor_.cols())),
      gram_(series_.rows(), series_.rows()),
      to_residuals_(series_.rows(), 2),
      products_(3, model.n_units),
      own_for_last_(model.unit_lags, model.n_units),
      own_for_output_(own_for_last_.rows(), model.n_units),
      mean_(Rows::Zero(model.n_units, model.n_regressors())),
      root_(Matrix::Zero(model.n_regressors(), model.n_regressors())),
      scatter_(model.n_units) {}

std::vector<PriorEvidence::Term> PriorEvidence::terms_of(const Model& model) {
  std::vector<Term> terms;
  if (!model.features) return terms;
  for (const auto& factors : model.features->factors()) {
    const auto degree = static_cast<double>(factors.size());
    Term term{kProducts, std::max(degree - 2, 0.0), 0, 0};
    for (const Index j : factors) {
      const bool is_input = model.inputs().holds(j);
      const LagBlock block = is_input ? model.inputs() : model.responses();
      (is_input ? term.input_lag : term.unit_lag) += static_cast<double>(block.lag_at(j)) / degree;
    }
    if (!factors.empty()) {
      const bool has_input = model.inputs().holds(factors.back());
      if (!has_input) term.group = kUnitProducts;
      if (factors.front() == factors.back()) term.group = has_input ? kInputPowers : kUnitPowers;
    }
    terms.push_back(term);
  }
  return terms;
}

bool PriorEvidence::responds_to(Knob knob) const {
  if (knob >= kLinearKnobs) {
    return std::any_of(terms_.begin(), terms_.end(), [knob](const Term& term) {
      if (knob == kDegreeFading) return term.excess_degree > 0;
      return knob == kInputPowerFading ? term.input_lag > 0 : term.group == knob;
    });
  }
  const Index input_lags = model_.n_inputs > 0 ? model_.input_lags : 0;
  const Index lags = knob == kInputs || knob == kInputFading ? input_lags : model_.unit_lags;
  return lags > (knob >= kUnitFading ? 1 : 0);
}

double PriorEvidence::total(const PriorShape& shape, Knob knob) const {
  return std::min(std::exp(shape[knob]), kMostSignal / (data_.dof + 1));
}

// Each group's variance is shared among its terms, and fades with their degree and their lags.
void PriorEvidence::share_among_terms(const PriorShape& shape) {
  auto variances = shared_.tail(static_cast<Index>(terms_.size()));
  PriorShape sums{};
  Index k = 0;
  for (const Term& term : terms_) {
    const double fading = std::exp(shape[kDegreeFading]) * term.excess_degree +
                          std::exp(shape[kUnitFading]) * term.unit_lag +
                          std::exp(shape[kInputPowerFading]) * term.input_lag;
    sums[term.group] += variances[k++] = std::max(std::exp(-fading), kFaintest);
  }
  k = 0;
  for (const Term& term : terms_) variances[k++] *= total(shape, term.group) / sums[term.group];
}

// S includes O's mean over the units, so that P does not deny the uncertainty about a unit's own
// past.
void PriorEvidence::start(const PriorShape& shape) {
  fade(total(shape, kOwnPast), shape[kUnitFading], 1, own_);
  own_ = own_.cwiseSqrt();
  fade(total(shape, kOthers) + total(shape, kOwnPast), shape[kUnitFading], model_.n_units,
       shared_.head(n_past_));
  fade(total(shape, kInputs) + kLeastInputEffect, shape[kInputFading], model_.n_inputs,
       shared_.segment(n_past_, model_.inputs().size()));
  share_among_terms(shape);
  cost_ = 0;
  for (std::size_t knob = 0; knob < kKnobs; ++knob) {
    cost_ += 0.5 * std::pow((shape[knob] - kUsualShape[knob]) / kSpreads[knob], 2);
  }
  slice_ = 0;
}

bool PriorEvidence::advance(Allowance& allowance) {
  const Index rows = whole_panels(data_.n_rows);
  const Index lags = model_.unit_lags + 2;
  while (slice_ < rows) {
    const Index count =
        std::min(allowance.is_ample ? kMostInSlice : simd::kPanelWidth, rows - slice_);
    if (!allowance.spend(count * (kOverhead + data_.n_rows * data_.rows.cols() * 2 / 3)))
      return false;
    whiten(slice_, count);
    slice_ += count;
  }
  for (; slice_ < rows + model_.n_units; ++slice_) {
    if (!allowance.spend(kOverhead + data_.n_rows * lags * lags)) return false;
    fit_own_past(slice_ - rows);
  }
  conclude();
  return true;
}

Index PriorEvidence::border() const { return simd::padded(whole_panels(data_.n_rows)); }

// Some columns of the Cholesky factor, and so of the forward substitution below it. Each is
// negated until it is finished, so that products are only ever added.
void PriorEvidence::whiten(Index k, Index count) {
  const Index d = model_.n_units;
  for (Index j = k; j < k + count; ++j) {
    double* below = &factor_(border(), j);
    std::fill(&factor_(pack_of(k), j), below + simd::padded(n_past_ + d), 0.0);
    for (Index i = 0; i < n_past_; ++i) below[i] = -data_.rows(j, i);
    for (Index i = 0; i < d; ++i) below[n_past_ + i] = -data_.rows(j, n_weights_ + i);
  }
  subtract_signal(k, count);
  eliminate(0, k, count);
  for (Index panel = k; panel < k + count; panel += simd::kPanelWidth) {
    eliminate(k, panel, simd::kPanelWidth);
    for (Index j = panel; j < panel + simd::kPanelWidth; ++j) finish_column(panel, j);
  }
}

// R S Rᵀ, from as many rows as reach each stretch of R's columns.
void PriorEvidence::subtract_signal(Index k, Index count) {
  const Matrix& r = data_.rows;
  const Index top = pack_of(k);
  for (Index first = data_.starts[k], end = k; first < n_weights_; first += weighted_.cols()) {
    const Index width = std::min(weighted_.cols(), n_weights_ - first);
    while (end < data_.n_rows && data_.starts[end] < first + width) ++end;
    for (Index j = 0; j < width; ++j) {
      const double variance = shared_[first + j];
#pragma omp simd
      for (Index i = 0; i < count; ++i) weighted_(i, j) = -variance * r(k + i, first + j);
    }
    simd::add_panels({&r(top, first), r.rows()}, {weighted_.data(), 1, weighted_.rows()},
                     simd::padded(end) - top, width, count, {&factor_(top, k), factor_.rows()});
  }
}

// Takes the finished columns from `first` to k out of the `count` that follow.
void PriorEvidence::eliminate(Index first, Index k, Index count) {
  const simd::Operand done{&factor_(0, first), factor_.rows()};
  const Index top = pack_of(k);
  simd::add_panels(done.from(top, 0), done.from(k, 0).transposed(),
                   border() + simd::padded(n_past_ + model_.n_units) - top, k - first, count,
                   {&factor_(top, k), factor_.rows()});
}

// Given that the columns before `first` are eliminated from column k.
void PriorEvidence::finish_column(Index first, Index k) {
  const Index top = pack_of(k);
  const Index height = border() + simd::padded(n_past_ + model_.n_units) - top;
  double* column = &factor_(top, k);
  for (Index j = first; j < k; ++j)
    simd::add_scaled(column, factor_(k, j), &factor_(top, j), height, column);
  const double pivot = std::sqrt(1 + std::max(-factor_(k, k), 0.0));
  Eigen::Map<Vector>(column, height) *= -1 / pivot;
  cost_ += static_cast<double>(model_.n_units) * std::log(pivot);
}

// A ridge regression of a and of y on the unit's own past, each with a unit penalty.
void PriorEvidence::fit_own_past(Index unit) {
  const Index d = model_.n_units;
  const Index lags = model_.unit_lags;
  const Index height = series_.rows();
  for (Index t = 0; t < data_.n_rows; ++t) {
    const double* whitened = &factor_(border() + unit, t);
    for (Index j = 0; j < lags; ++j) series_(j, t) = own_[j] * whitened[j * d];
    series_(lags, t) = lags > 0 ? whitened[n_past_ - d] : 0;
    series_(lags + 1, t) = whitened[n_past_];
  }
  const simd::Operand series{series_.data(), height};
  gram_.setZero();
  for (Index j = 0; j < lags; j += kMostInSlice) {
    simd::add_panels(series.from(j, 0), series.from(j, 0).transposed(), height - j, data_.n_rows,
                     std::min(kMostInSlice, whole_panels(lags) - j), {&gram_(j, j), height});
  }
  auto for_last = own_for_last_.col(unit);
  auto for_output = own_for_output_.col(unit);
  for (Index j = 0; j < lags; ++j) {
    gram_(j, j) += 1;
    for_last[j] = gram_(lags, j);
    for_output[j] = gram_(lags + 1, j);
  }
  cholesky(gram_, lags);
  const auto root = gram_.topLeftCorner(lags, lags);
  for (auto* weights : {&for_last, &for_output}) {
    solve_lower(root, *weights);
    solve_lower_transposed(root, *weights);
  }
  to_residuals_.setZero();
  to_residuals_(lags, 0) = to_residuals_(lags + 1, 1) = -1;
  for (Index j = 0; j < lags; ++j) {
    cost_ += std::log(root(j, j));
    to_residuals_(j, 0) = for_last[j];
    to_residuals_(j, 1) = for_output[j];
  }
  auto products = products_.col(unit);
  products << for_last.squaredNorm(), for_last.dot(for_output), for_output.squaredNorm();
  for (Index t = 0; t < data_.n_rows; ++t) {
    const double last = simd::dot(&to_residuals_(0, 0), &series_(0, t), height);
    const double output = simd::dot(&to_residuals_(0, 1), &series_(0, t), height);
    products[0] += last * last;
    products[1] += last * output;
    products[2] += output * output;
  }
}

double PriorEvidence::misfit(Index unit) const {
  const auto p = products_.col(unit);
  const double rounding = 1e-14 * p[2] + kLeastMisfit * (data_.dof + 1);
  return std::max(p[2] - persistence_ * (2 * p[1] - persistence_ * p[0]), 0.0) + rounding;
}

// ρ ~ N(0, 1) by least squares, each unit weighted by its precision; then the noise is profiled.
void PriorEvidence::conclude() {
  persistence_ = 0;
  for (int pass = 0; pass < 4; ++pass) {
    double pull = 0;
    double precision = 1;
    for (Index i = 0; i < model_.n_units; ++i) {
      pull += data_.dof * products_(1, i) / misfit(i);
      precision += data_.dof * products_(0, i) / misfit(i);
    }
    persistence_ = pull / precision;
  }
  cost_ += persistence_ * persistence_ / 2;
  for (Index i = 0; i < model_.n_units; ++i) cost_ += data_.dof / 2 * std::log(misfit(i));
}

// The intercept is the diffuse level of the centred data, less the weights times the offsets.
void PriorEvidence::write_prior(Posterior& prior) {
  const Index d = model_.n_units;
  const Index skip = model_.units_start();
  const auto offsets = data_.offsets.head(n_weights_);
  auto deviations = root_.diagonal().tail(n_weights_);
  deviations = shared_.cwiseSqrt().cwiseQuotient(data_.scales.head(n_weights_));
  for (Index j = model_.n_states(); j < root_.cols(); ++j) {
    root_.col(j) = std::sqrt(shared_[j - skip]) * Vector::Unit(root_.rows(), j);
    data_.standardizer.apply_transposed(root_.col(j).data());
  }
  for (Index i = 0; i < d; ++i) {
    const double scale = data_.scales[n_weights_ + i];
    const auto own = own_for_output_.col(i) - persistence_ * own_for_last_.col(i);
    for (Index lag = 0, j = i; lag < own_.size(); ++lag, j += d) {
      const double weight = own_[lag] * own[lag] + (lag + 1 == own_.size() ? persistence_ : 0);
      mean_(i, skip + j) = weight * scale / data_.scales[j];
    }
    const double noise = data_.dof >= 1 ? misfit(i) / data_.dof : 1;
    scatter_[i] = scale * scale * (noise + own.squaredNorm());
    if (!model_.intercept) continue;
    mean_(i, 0) = data_.offsets[n_weights_ + i] - mean_.row(i).tail(n_weights_).dot(offsets);
  }
  if (model_.intercept) {
    root_(0, 0) = kLevelDeviation;
    root_.row(0).tail(n_weights_) = -offsets.cwiseProduct(deviations);
    for (Index j = model_.n_states(); j < root_.cols(); ++j)
      root_(0, j) = -offsets.dot(root_.col(j).tail(n_weights_));
  }
  prior.restart(mean_, root_, scatter_, static_cast<double>(d + 2));
}

}  // namespace dopt
