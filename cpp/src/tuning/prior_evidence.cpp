#include "dopt/tuning/prior_evidence.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/checks.hpp"
#include "dopt/base/cholesky.hpp"

namespace dopt {
namespace {

// Of the knobs about their usual values.
constexpr PriorShape kSpreads = {5, 5, 5, 2, 2, 5, 5, 5, 5, 1, 2};
constexpr Index kOverhead = 2000;  // operations that a slice costs whatever its size
constexpr Index kManyRows = 300;   // which outgrow the cache, and so go in blocks if nothing waits
constexpr Index kBlock = 48;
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

}  // namespace

PriorEvidence::PriorEvidence(const Model& model)
    : model_(model.checked()),
      terms_(terms_of(model)),
      data_(model),
      n_past_(model.responses().size()),
      n_weights_(model.n_regressors() - model.units_start()),
      shared_(n_weights_),
      own_(model.unit_lags),
      factor_(data_.rows.rows(), data_.rows.rows()),
      whitened_(factor_.rows(), n_past_ + model.n_units),
      weighted_(n_weights_),
      columns_(factor_.rows(), model.unit_lags + 2),
      gram_(padded_square(std::max<Index>(model.unit_lags, 1))),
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
  const Index rows = data_.n_rows;
  while (rows > kManyRows && slice_ % kBlock == 0 && slice_ + 2 * kBlock < rows &&
         allowance.is_ample) {
    if (!allowance.spend(4 * kBlock * slice_ * data_.rows.cols())) return false;
    whiten_block(slice_, kBlock);
    slice_ += kBlock;
  }
  for (; slice_ < rows; ++slice_) {
    if (!allowance.spend(kOverhead + 4 * slice_ * data_.rows.cols())) return false;
    whiten_row(slice_);
  }
  for (; slice_ < rows + model_.n_units; ++slice_) {
    if (!allowance.spend(kOverhead + 2 * rows * columns_.cols() * columns_.cols())) return false;
    fit_own_past(slice_ - rows);
  }
  conclude();
  return true;
}

// One row of the Cholesky factor, and of the forward substitution.
void PriorEvidence::whiten_row(Index k) {
  const Index d = model_.n_units;
  const auto row = data_.rows.row(k);
  whitened_.row(k) << row.head(n_past_), row.tail(d);
  const Index first = data_.starts[k];
  const Index count = n_weights_ - first;
  if (count <= 0) return;  // no weight reaches this row

  auto weighted = weighted_.head(count);
  weighted = row.segment(first, count).transpose().cwiseProduct(shared_.tail(count));
  Eigen::Map<Vector> factor(factor_.row(k).data(), k + 1);
  factor.noalias() = data_.rows.block(0, first, k + 1, count) * weighted;
  finish_row(k, 0);
}

// Given the row of I + R S Rᵀ, in which so many columns are already eliminated.
void PriorEvidence::finish_row(Index k, Index done) {
  Eigen::Map<Vector> factor(factor_.row(k).data(), k + 1);
  auto whitened = whitened_.row(k);
  const Index left = k - done;
  for (Index j = done; j < k; ++j) {
    factor[j] = (factor[j] - factor_.row(j).head(j).dot(factor.head(j))) / factor_(j, j);
  }
  factor[k] = std::sqrt(1 + std::max(factor[k] - factor.head(k).squaredNorm(), 0.0));
  whitened.noalias() -= factor.segment(done, left).transpose() * whitened_.middleRows(done, left);
  whitened /= factor[k];
  cost_ += static_cast<double>(model_.n_units) * std::log(factor[k]);
}

// The same for several rows, in products of matrices. k is a multiple of their count.
void PriorEvidence::whiten_block(Index k, Index count) {
  const Index first = std::min(data_.starts[k], n_weights_);
  const Index width = n_weights_ - first;
  const auto rows = data_.rows.middleRows(k, count);
  const Rows weighted = rows.middleCols(first, width) * shared_.tail(width).asDiagonal();
  auto block = factor_.block(k, 0, count, k + count);
  block.noalias() = weighted * data_.rows.block(0, first, k + count, width).transpose();
  Matrix part(count, count);
  for (Index j = 0; j < k; j += count) {
    block.middleCols(j, count).noalias() -=
        block.leftCols(j) * factor_.block(j, 0, count, j).transpose();
    part = block.middleCols(j, count);
    for (Index i = 0; i < count; ++i) {
      part.col(i).noalias() -= part.leftCols(i) * factor_.row(j + i).segment(j, i).transpose();
      part.col(i) /= factor_(j + i, j + i);
    }
    block.middleCols(j, count) = part;
  }
  auto whitened = whitened_.middleRows(k, count);
  whitened << rows.leftCols(n_past_), rows.rightCols(model_.n_units);
  whitened.noalias() -= block.leftCols(k) * whitened_.topRows(k);
  for (Index i = k; i < k + count; ++i) finish_row(i, k);
}

// A ridge regression of a and of y on the unit's own past, each with a unit penalty.
void PriorEvidence::fit_own_past(Index unit) {
  const Index lags = model_.unit_lags;
  const auto whitened = whitened_.topRows(data_.n_rows);
  auto columns = columns_.topRows(data_.n_rows);
  auto last = columns.col(lags);
  auto output = columns.col(lags + 1);
  auto for_last = own_for_last_.col(unit);
  auto for_output = own_for_output_.col(unit);
  output = whitened.col(n_past_ + unit);
  last.setZero();
  if (lags > 0) last = whitened.col(n_past_ - model_.n_units + unit);
  for (Index j = 0; j < lags; ++j) {
    columns.col(j) = own_[j] * whitened.col(j * model_.n_units + unit);
    for (Index i = 0; i <= j; ++i) gram_(j, i) = columns.col(j).dot(columns.col(i));
    gram_(j, j) += 1;
    for_last[j] = columns.col(j).dot(last);
    for_output[j] = columns.col(j).dot(output);
  }
  cholesky(gram_, lags);
  const auto root = gram_.topLeftCorner(lags, lags);
  for (auto* weights : {&for_last, &for_output}) {
    solve_lower(root, *weights);
    solve_lower_transposed(root, *weights);
  }
  for (Index j = 0; j < lags; ++j) {
    cost_ += std::log(root(j, j));
    last -= for_last[j] * columns.col(j);
    output -= for_output[j] * columns.col(j);
  }
  products_.col(unit) << last.squaredNorm() + for_last.squaredNorm(),
      last.dot(output) + for_last.dot(for_output), output.squaredNorm() + for_output.squaredNorm();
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
