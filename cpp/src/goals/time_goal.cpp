#include "dopt/goals/time_goal.hpp"

#include <algorithm>
#include <utility>

#include "dopt/base/checks.hpp"

namespace dopt {

TimeGoal::TimeGoal(const Model& model, Index steps)
    : TimeGoal(model, Rows::Zero(std::max<Index>(steps, 0), model.n_inputs), true) {}

TimeGoal::TimeGoal(const Model& model, RowsView inputs) : TimeGoal(model, inputs, false) {}

TimeGoal::TimeGoal(const Model& model, Rows inputs, bool steps_in_turn)
    : Goal(model),
      inputs_(std::move(inputs)),
      steps_in_turn_(steps_in_turn),
      responder_(model, span()),
      other_responder_(responder_),
      regressors_(probes() * span(), model.n_regressors()),
      responses_(span(), model.n_units),
      other_responses_(span(), model.n_units),
      echo_((model.unit_lags + span()) * model.n_units),
      echoes_(span(), model.n_units * model.n_units),
      overlap_(span()),
      combined_(model.n_regressors()) {
  check_span(span());
  check_size("each row of the goal's inputs", inputs_.cols(), model.n_inputs);
  check_rows("the goal's inputs", inputs_);
}

const Rows& TimeGoal::inputs_of(Index probe, double size) {
  if (!steps_in_turn_) return inputs_;
  inputs_.setZero();
  inputs_.col(probe).setConstant(size);
  return inputs_;
}

double TimeGoal::distance(MatrixView weights, MatrixView other) {
  responder_.load(weights);
  other_responder_.load(other);
  double total = 0;
  for (Index probe = 0; probe < probes(); ++probe) {
    const Rows& inputs = inputs_of(probe, 1);
    responder_.respond(inputs, regressors_.topRows(span()), responses_);
    other_responder_.respond(inputs, regressors_.topRows(span()), other_responses_);
    total += (responses_ - other_responses_).squaredNorm();
  }
  return total;
}

Index TimeGoal::cost_of(Index slice) const {
  const Index d = model_.n_units;
  const Index m = model_.n_regressors();
  if (slice < probes() + d) return span() * (4 * m * d + 1000);
  const Index later = (slice - probes() - d) / probes();
  return 2 * (m * m + later * (m + d * d / probes()));
}

void TimeGoal::run(Index slice) {
  const Index row = slice - probes() - model_.n_units;
  if (slice < probes()) {
    simulate(slice);
  } else if (row < 0) {
    trace_noise(slice - probes());
  } else {
    add_row(span() - 1 - row / probes(), row % probes());
  }
}

void TimeGoal::simulate(Index probe) {
  if (probe == 0) responder_.load(estimate_.weights);
  responder_.respond(inputs_of(probe, move(probe)), regressors_.middleRows(probe * span(), span()),
                     responses_);
  energies_ += responses_.colwise().squaredNorm();
  overlap_.setZero();
}

void TimeGoal::trace_noise(Index source) {
  constexpr double kLimit = 1e60;
  const Index d = model_.n_units;
  const Index past = model_.responses().size();
  const auto between_units = estimate_.weights.middleRows(model_.units_start(), past);
  echo_.setZero();
  echo_.segment(past, d) = noise_root_.col(source).head(d);
  for (Index k = 0; k < span(); ++k) {
    auto now = echo_.segment(past + k * d, d);
    now.noalias() += between_units.transpose() * echo_.segment(k * d, past);
    now = now.cwiseProduct(responder_.slopes()).cwiseMax(-kLimit).cwiseMin(kLimit);
  }
  for (Index i = 0; i < d; ++i) {
    const double factor = importance(i, static_cast<double>(span()));
    for (Index k = 0; k < span(); ++k) {
      echoes_(span() - 1 - k, source * d + i) = factor * echo_[past + k * d + i];
    }
  }
}

// Last step first, since C[a,b] = C[a+1,b+1] + tr(H[last-a] V H[last-b]ᵀ).
void TimeGoal::add_row(Index step, Index probe) {
  const Index count = span() - step;
  auto overlap = overlap_.head(count);
  for (Index j = 0; probe == 0 && j < echoes_.cols(); ++j) {
    overlap += echoes_(step, j) * echoes_.col(j).tail(count);
  }
  const auto x = regressors_.middleRows(probe * span() + step, count).transpose();
  combined_ = -overlap[0] / 2 * x.col(0);
  combined_.noalias() += x * overlap;
  for (Index j = 0; j < x.rows(); ++j) {
    if (x(j, 0) != 0) matrix_.col(j) += x(j, 0) * combined_;
  }
}

}  // namespace dopt
