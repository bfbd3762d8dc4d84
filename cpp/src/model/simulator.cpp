#include "dopt/model/simulator.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/checks.hpp"

namespace dopt {

void keep_finite(VectorRef responses) {
  for (double& r : responses)
    r = std::isnan(r) ? 0 : std::clamp(r, -kLargestResponse, kLargestResponse);
}

Simulator::Simulator(const Model& model, Index steps)
    : model_(model.checked()),
      history_(model),
      regressors_(model.n_regressors(), steps),
      responses_(model.n_units, steps),
      slopes_(model.n_units, steps),
      is_free_(model.n_units, steps),
      drive_(model.n_units) {}

void Simulator::run(MatrixView weights, MatrixView inputs) {
  history_.clear();
  go_on(weights, inputs, Extent(), 0);
}

void Simulator::run_within(MatrixView weights, MatrixView inputs, const Extent& extent,
                           double margin) {
  for (Index i = 0; i < model_.n_units; ++i) {
    drive_[i] = model_.unit_lags > 0 ? extent.middle(model_.responses().column(i)) : 0;
  }
  history_.settle(inputs.col(0), drive_);
  go_on(weights, inputs, extent, margin);
}

void Simulator::go_on(MatrixView weights, MatrixView inputs, const Extent& extent, double margin) {
  for (Index t = 0; t < inputs.cols(); ++t) {
    auto x = regressors_.col(t);
    auto r = responses_.col(t);
    history_.regressor(inputs.col(t), x);
    if (model_.features) x = (x.array().abs() < kLargestValue).select(x, 0.0);
    drive_.noalias() = weights.transpose() * x;
    model_.nonlinearity->forward(drive_, r);
    keep_finite(r);
    model_.nonlinearity->slope(drive_, r, slopes_.col(t));
    drive_ = r;
    extent.confine(r, margin);
    is_free_.col(t) = r.array() == drive_.array() && r.array().abs() < kLargestResponse;
    history_.push(inputs.col(t), r);
  }
}

TimeResponder::TimeResponder(const Model& model, Index steps)
    : lags_(model.responses()),
      simulator_(model, steps),
      weights_(model.n_regressors(), model.n_units),
      no_inputs_(Matrix::Zero(model.n_inputs, steps)),
      idle_regressors_(model.n_regressors(), steps),
      idle_responses_(model.n_units, steps),
      impulse_(lags_.size() + steps * model.n_units),
      slopes_(model.n_units) {}

void TimeResponder::load(MatrixView weights) {
  weights_ = weights;
  steps_taken_ = 0;
  slopes_.setZero();
  respond(no_inputs_);
  idle_regressors_ = simulator_.regressors();
  idle_responses_ = simulator_.responses();
}

void TimeResponder::respond(MatrixView inputs) {
  simulator_.run(weights_, inputs);
  for (const auto& slope : simulator_.slopes().colwise()) {
    steps_taken_ += 1;
    slopes_ += (slope - slopes_) / steps_taken_;
  }
}

Eigen::Map<const Matrix> TimeResponder::impulse_response(VectorView kick) {
  const Index d = lags_.channels;
  const Index past = lags_.size();
  const auto between_units = weights_.middleRows(lags_.start, past);
  impulse_.setZero();
  impulse_.segment(past, d) = kick;
  for (Index k = 0; k < no_inputs_.cols(); ++k) {
    auto now = impulse_.segment(past + k * d, d);
    now.noalias() += between_units.transpose() * impulse_.segment(k * d, past);
    now = now.cwiseProduct(slopes_);
    keep_finite(now);
  }
  return {impulse_.data() + past, d, no_inputs_.cols()};
}

}  // namespace dopt
