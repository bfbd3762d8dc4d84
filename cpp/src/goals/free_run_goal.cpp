#include "dopt/goals/free_run_goal.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/checks.hpp"
#include "dopt/posterior/row_record.hpp"

namespace dopt {
namespace {

constexpr Index kLevels = 12;           // and as many more for each further input, up to four
constexpr Index kSamplesPerLevel = 20;  // neighbouring steps have much the same sensitivity
constexpr double kHeldShare = 0.15;     // a design that chatters instead leaves a pH model unstable
constexpr Index kLongestSettling = 200;  // steps, which bounds the work for a long goal
constexpr double kNoMargin = 1e30;       // a true error may be of any size

}  // namespace

FreeRunGoal::FreeRunGoal(const Model& model, Index span, Index n_levels)
    : Goal(model),
      span_(span),
      n_levels_(n_levels),
      settling_(std::min(span, kLongestSettling) + model.input_memory()),
      stride_(1 + span / (n_levels > 0 ? kSamplesPerLevel + 1 : kLevels * kSamplesPerLevel)),
      inputs_(Matrix::Zero(model.n_inputs, settling_ + std::max<Index>(n_levels, 1) * span)),
      simulator_(model, length()),
      other_responses_(model.n_units, length()),
      feature_slopes_(dynamics_.n_slopes(), length()),
      sensitivities_(model.n_regressors(), (model.unit_lags + 1) * model.n_units * model.n_units),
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
  Goal::spread_over(domain);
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

double FreeRunGoal::distance(MatrixView weights, MatrixView other) {
  simulator_.run_within(other, inputs_, estimate_.extent, kNoMargin);
  other_responses_ = simulator_.responses();
  simulator_.run_within(weights, inputs_, estimate_.extent, kNoMargin);
  const double total =
      (simulator_.responses() - other_responses_).rightCols(length() - settling_).squaredNorm();
  return total / static_cast<double>(std::max<Index>(n_levels_, 1));
}

Index FreeRunGoal::cost_of(Index slice) const {
  const Index d = model_.n_units;
  const Index m = model_.n_regressors();
  if (slice == 0) return length() * (2 * m * (d + 4) + 1000);
  return d * d * m * (2 * (1 + model_.unit_lags * d) + (is_sampled(slice - 1) ? 3 * m : 0));
}

void FreeRunGoal::run(Index slice) {
  if (slice > 0) return follow_sensitivities(slice - 1);
  simulator_.run_within(estimate_.weights, inputs_, estimate_.extent,
                        estimate_.is_relative ? Extent::kGoalMargin : Extent::kForecastMargin);
  dynamics_.differentiate(simulator_.regressors(), feature_slopes_);
  sensitivities_.setZero();
  for (Index i = 0; i < model_.n_units; ++i) {
    const auto r = simulator_.responses().row(i).array();
    energies_[i] = (r - r.mean()).square().sum();
  }
}

void FreeRunGoal::follow_sensitivities(Index t) {
  const Index d = model_.n_units;
  const Index lags = model_.unit_lags;
  const auto of = [&](Index unit, Index age) {  // with a column for each source of noise
    const Index slot = (t + lags + 1 - age) % (lags + 1);
    return sensitivities_.middleCols((slot * d + unit) * d, d);
  };
  const double share =
      std::sqrt(static_cast<double>(stride_) / static_cast<double>(std::max<Index>(n_levels_, 1)));
  for (Index i = 0; i < d; ++i) {
    by_x_ = estimate_.weights.col(i);
    dynamics_.pull_back_features(feature_slopes_.col(t).data(), by_x_.data());
    auto now = of(i, 0);
    now.noalias() = simulator_.regressors().col(t) * noise_root_.row(i).head(d);
    for (Index lag = 0; simulator_.is_free(i, t) && lag < lags; ++lag) {
      for (Index j = 0; j < d; ++j) now += dynamics_.response_in(by_x_, lag)[j] * of(j, lag + 1);
    }
    now *= simulator_.slopes()(i, t);
    if (!(now.squaredNorm() < kLargestValue)) now.setZero();
    for (Index source = 0; is_sampled(t) && source < d; ++source) {
      row_ = share * importance(i, static_cast<double>(length())) * now.col(source);
      rotate_into(matrix_.data(), row_);
    }
  }
}

}  // namespace dopt
