#include "dopt/goals/free_run_goal.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/checks.hpp"
#include "dopt/posterior/row_record.hpp"

namespace dopt {
namespace {

constexpr Index kLevels = 12;  // and as many more for each further input, up to four
constexpr Index kSamplesPerLevel = 20;
constexpr double kHeldShare = 0.15;  // a design that chatters instead leaves a pH model unstable
constexpr Index kLongestSettling = 200;
constexpr double kLargestRun = 1e30;  // keeps an unstable estimate finite

}  // namespace

FreeRunGoal::FreeRunGoal(const Model& model, Index span, Index n_levels)
    : Goal(model),
      span_(span),
      n_levels_(n_levels),
      settling_(std::min(span, kLongestSettling) + model.input_memory()),
      stride_(1 + span / (n_levels > 0 ? kSamplesPerLevel + 1 : kLevels * kSamplesPerLevel)),
      history_(model),
      inputs_(Matrix::Zero(model.n_inputs, settling_ + std::max<Index>(n_levels, 1) * span)),
      regressors_(model.n_regressors(), length()),
      responses_(model.n_units, length()),
      other_responses_(model.n_units, length()),
      link_slopes_(model.n_units, length()),
      is_free_(model.n_units, length()),
      feature_slopes_(model.features->n_dependences(), length()),
      sensitivities_(model.n_regressors(), (model.unit_lags + 1) * model.n_units * model.n_units),
      drive_(model.n_units),
      by_x_(model.n_regressors()),
      row_(model.n_regressors()) {
  check_span(span);
}

FreeRunGoal::FreeRunGoal(const Model& model, Index steps)
    : FreeRunGoal(model, std::max<Index>(steps, 0), kLevels * std::min<Index>(model.n_inputs, 4)) {}

FreeRunGoal::FreeRunGoal(const Model& model, RowsView inputs)
    : FreeRunGoal(model, inputs.rows(), 0) {
  check_size("each row of the goal's inputs", inputs.cols(), model.n_inputs);
  check_rows("the goal's inputs", inputs);
  inputs_.leftCols(settling_).colwise() = inputs.row(0).transpose();
  inputs_.rightCols(span_) = inputs.transpose();
}

// A Latin hypercube: each input visits evenly spaced levels, in an order of its own.
void FreeRunGoal::spread_over(const Domain& domain) {
  if (n_levels_ == 0) return;
  Random order(0);
  Vector levels = Vector::LinSpaced(n_levels_, 0, 1);
  for (Index i = 0; i < inputs_.rows(); ++i) {
    for (Index k = 1; k < n_levels_; ++k) {
      std::swap(levels[k],
                levels[static_cast<Index>(order.uniform() * static_cast<double>(k + 1))]);
    }
    for (Index t = 0; t < length(); ++t) {
      const double level = t < settling_ ? 0.5 : levels[(t - settling_) / span_];
      inputs_(i, t) = domain.lower()[i] + level * (domain.upper()[i] - domain.lower()[i]);
    }
  }
}

// A polynomial is only an approximation, and is best where its data were. So the design keeps to
// the goal's own pace: it holds a stimulus for a share of the time that the goal's inputs last.
Index FreeRunGoal::hold() const {
  const auto n = static_cast<double>(span_);
  double lasting = n_levels_ > 0 ? n : kInfinity;
  for (Index i = 0; n_levels_ == 0 && i < inputs_.rows(); ++i) {
    const auto u = inputs_.row(i).tail(span_).array();
    const double change = (u.tail(span_ - 1) - u.head(span_ - 1)).square().sum();
    if (change > 0) lasting = std::min(lasting, 2 * (u - u.mean()).square().sum() / change);
  }
  return 1 + static_cast<Index>(kHeldShare * std::min(lasting, n));
}

// From the middle of the responses that were seen.
void FreeRunGoal::simulate(MatrixView weights, double margin) {
  const Extent& extent = estimate_.extent;
  for (Index i = 0; i < model_.n_units; ++i) {
    drive_[i] = model_.unit_lags > 0 ? extent.middle(model_.responses().column(i)) : 0;
  }
  for (history_.clear(); !history_.complete();) history_.push(inputs_.col(0), drive_);
  for (Index t = 0; t < length(); ++t) {
    auto x = regressors_.col(t);
    auto r = responses_.col(t);
    history_.regressor(inputs_.col(t), x);
    x = (x.array().abs() < kLargestValue).select(x, 0.0);
    drive_.noalias() = weights.transpose() * x;
    model_.nonlinearity->forward(drive_, r);
    model_.nonlinearity->slope(drive_, r, link_slopes_.col(t));
    drive_ = r;
    for (double& value : r)
      value = std::isnan(value) ? 0 : std::clamp(value, -kLargestRun, kLargestRun);
    extent.confine(r, margin);
    is_free_.col(t) = r.array() == drive_.array();
    history_.push(inputs_.col(t), r);
  }
}

double FreeRunGoal::distance(MatrixView weights, MatrixView other) {
  simulate(other, kLargestRun);
  other_responses_ = responses_;
  simulate(weights, kLargestRun);
  const double total =
      (responses_ - other_responses_).rightCols(length() - settling_).squaredNorm();
  return total / static_cast<double>(std::max<Index>(n_levels_, 1));
}

Index FreeRunGoal::cost_of(Index slice) const {
  const Index d = model_.n_units;
  const Index m = model_.n_regressors();
  if (slice == 0) return length() * (2 * m * (d + 4) + 1000);
  return d * d * m * (2 * (1 + model_.responses().size()) + (is_sampled(slice - 1) ? 3 * m : 0));
}

void FreeRunGoal::run(Index slice) {
  if (slice > 0) return follow_sensitivities(slice - 1);
  simulate(estimate_.weights, estimate_.moves ? Extent::kGoalMargin : Extent::kForecastMargin);
  model_.features->differentiate(regressors_, feature_slopes_);
  sensitivities_.setZero();
  for (Index i = 0; i < model_.n_units; ++i) {
    const auto r = responses_.row(i).array();
    energies_[i] = (r - r.mean()).square().sum();
  }
}

void FreeRunGoal::follow_sensitivities(Index t) {
  const Index d = model_.n_units;
  const LagBlock lags = model_.responses();
  const auto of = [&](Index unit, Index age) {  // with a column for each source of noise
    const Index slot = (t + lags.lags + 1 - age) % (lags.lags + 1);
    return sensitivities_.middleCols((slot * d + unit) * d, d);
  };
  const double share =
      std::sqrt(static_cast<double>(stride_) / static_cast<double>(std::max<Index>(n_levels_, 1)));
  for (Index i = 0; i < d; ++i) {
    by_x_ = estimate_.weights.col(i);
    model_.features->pull_back(feature_slopes_.col(t).data(), by_x_.data());
    auto now = of(i, 0);
    now.noalias() = regressors_.col(t) * noise_root_.row(i).head(d);
    for (Index lag = 0; is_free_(i, t) && lag < lags.lags; ++lag) {
      for (Index j = 0; j < d; ++j) now += by_x_[lags.column(j, lag)] * of(j, lag + 1);
    }
    now *= link_slopes_(i, t);
    if (!(now.squaredNorm() < kLargestValue)) now.setZero();
    for (Index source = 0; is_sampled(t) && source < d; ++source) {
      row_ = share * importance(i, static_cast<double>(length())) * now.col(source);
      rotate_into(matrix_.data(), row_);
    }
  }
}

}  // namespace dopt
