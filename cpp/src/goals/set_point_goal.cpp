#include "dopt/goals/set_point_goal.hpp"

#include <algorithm>
#include <cmath>

namespace dopt {
namespace {

constexpr double kFloor = 1.0 / 200;  // φ over the largest σ; no controller uses a weaker direction

}  // namespace

SetPointGoal::SetPointGoal(const Model& model, Index steps)
    : TimeGoal(model, steps, model.n_units),
      gains_(model.n_units, model.n_inputs),
      scales_(model.n_units),
      settled_(model.n_regressors(), model.n_inputs),
      gram_(model.n_inputs, model.n_inputs),
      kick_(model.n_units),
      product_(model.n_regressors()),
      basis_(model.n_inputs),
      direction_(model.n_inputs) {}

void SetPointGoal::find_gains(MatrixView weights) {
  responder_.load(weights);
  for (Index j = 0; j < model_.n_inputs; ++j) {
    inputs_.setZero();
    inputs_.row(j).setConstant(half_ranges_[j]);
    responder_.respond(inputs_);
    gains_.col(j) = responder_.responses().col(span() - 1);
    settled_.col(j) = responder_.regressors().col(span() - 1);
  }
  for (Index i = 0; i < model_.n_units; ++i) {
    scales_[i] = std::sqrt(gains_.row(i).squaredNorm() + estimate_.noise(i, i) + 1e-200);
    gains_.row(i) /= scales_[i];
  }
  gram_.noalias() = gains_.transpose().lazyProduct(gains_);
}

// An error in the weights acts on the settled regressors as a constant noise would.
void SetPointGoal::take_estimate(const Belief& belief) {
  Goal::take_estimate(belief);
  find_gains(estimate_.weights);
  double amplification = 0;
  for (Index source = 0; source < model_.n_units; ++source) {
    kick_.setZero();
    kick_[source] = std::sqrt(estimate_.noise(source, source));
    const auto impulse = responder_.impulse_response(kick_);
    for (Index i = 0; i < model_.n_units; ++i)
      amplification += std::pow(impulse.row(i).sum() / scales_[i], 2);
  }
  for (Index j = 0; j < model_.n_inputs; ++j) {
    belief.covariance_product(settled_.col(j), product_);
    for (Index k = 0; k < model_.n_inputs; ++k)
      gram_(k, j) += amplification * settled_.col(k).dot(product_);
  }
  invert();
}

void SetPointGoal::invert() {
  const Index c = model_.n_inputs;
  Matrix& moves = estimate_.probes;
  if (!(gram_.trace() > 1e-300 && gram_.trace() < kLargestResponse)) gram_.setIdentity();
  const double trace = gram_.trace();
  basis_.compute(gram_, 1 / trace);
  const Vector& values = basis_.values();
  moves.setZero();
  for (Index k = 0; k < std::min(c, model_.n_units); ++k) {
    direction_.setZero();
    direction_[c - 1 - k] = 1;
    basis_.from_axes(direction_);
    const double value = std::max(values[c - 1 - k], kEpsilon * values[c - 1]);
    const double size =
        1 / (std::sqrt(trace * value) * (1 + std::pow(kFloor * kFloor * values[c - 1] / value, 3)));
    kick_.noalias() = gains_.lazyProduct(direction_);
    if (!(kick_.norm() > 0)) kick_ = Vector::Unit(model_.n_units, k);
    for (Index i = 0; i < model_.n_units; ++i) {
      const double step = estimate_.is_relative ? 1 : 1 / scales_[i];
      moves.col(i) += size * step * kick_[i] / kick_.norm() * direction_.cwiseProduct(half_ranges_);
    }
  }
}

double SetPointGoal::distance(MatrixView weights, MatrixView other) {
  find_gains(other);
  invert();
  return TimeGoal::distance(weights, other);
}

}  // namespace dopt
