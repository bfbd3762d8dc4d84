#include "dopt/goals/time_goal.hpp"

#include <algorithm>
#include <utility>

#include "dopt/base/checks.hpp"

namespace dopt {

TimeGoal::TimeGoal(const Model& model, Index steps)
    : TimeGoal(model, Matrix::Zero(model.n_inputs, std::max<Index>(steps, 0)), true,
               model.n_inputs) {}

TimeGoal::TimeGoal(const Model& model, RowsView inputs)
    : TimeGoal(model, inputs.transpose(), false, 1) {}

TimeGoal::TimeGoal(const Model& model, Index steps, Index n_probes)
    : TimeGoal(model, Matrix::Zero(model.n_inputs, std::max<Index>(steps, 0)), true, n_probes) {
  estimate_.probes.setZero(model.n_inputs, n_probes);
}

TimeGoal::TimeGoal(const Model& model, Matrix inputs, bool steps_in_turn, Index n_probes)
    : Goal(model),
      inputs_(std::move(inputs)),
      responder_(model, span()),
      steps_in_turn_(steps_in_turn),
      n_probes_(n_probes),
      other_responder_(responder_),
      regressors_(model.n_regressors(), probes() * span()),
      responses_(span(), model.n_units),
      impulses_(span(), model.n_units * model.n_units),
      overlap_(span()),
      combined_(model.n_regressors()) {
  check_span(span());
  check_size("each row of the goal's inputs", inputs_.rows(), model.n_inputs);
  check_rows("the goal's inputs", inputs_.transpose());
}

const Matrix& TimeGoal::inputs_of(Index probe) {
  if (!steps_in_turn_) return inputs_;
  if (estimate_.probes.size() > 0) {
    inputs_.colwise() = estimate_.probes.col(probe);
  } else {
    inputs_.setZero();
    inputs_.row(probe).setConstant(move(probe));
  }
  return inputs_;
}

double TimeGoal::distance(MatrixView weights, MatrixView other) {
  responder_.load(weights);
  other_responder_.load(other);
  double total = 0;
  for (Index probe = 0; probe < probes(); ++probe) {
    responder_.respond(inputs_of(probe));
    other_responder_.respond(inputs_);
    total += (responder_.responses() - other_responder_.responses()).squaredNorm();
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
  responder_.respond(inputs_of(probe));
  regressors_.middleCols(probe * span(), span()) = responder_.regressors();
  responses_ = responder_.responses().transpose();
  energies_ += responses_.colwise().squaredNorm();
  overlap_.setZero();
}

void TimeGoal::trace_noise(Index source) {
  const Index d = model_.n_units;
  const auto impulse = responder_.impulse_response(noise_root_.col(source).head(d));
  for (Index i = 0; i < d; ++i) {
    impulses_.col(source * d + i) =
        importance(i, static_cast<double>(span())) * impulse.row(i).reverse();
  }
}

// Last step first, since C[a,b] = C[a+1,b+1] + tr(H[last-a] V H[last-b]ᵀ).
void TimeGoal::add_row(Index step, Index probe) {
  const Index count = span() - step;
  auto overlap = overlap_.head(count);
  for (Index j = 0; probe == 0 && j < impulses_.cols(); ++j) {
    overlap += impulses_(step, j) * impulses_.col(j).tail(count);
  }
  const auto x = regressors_.middleCols(probe * span() + step, count);
  combined_ = -overlap[0] / 2 * x.col(0);
  combined_.noalias() += x * overlap;
  for (Index j = 0; j < x.rows(); ++j) {
    if (x(j, 0) != 0) matrix_.col(j) += x(j, 0) * combined_;
  }
}

}  // namespace dopt
