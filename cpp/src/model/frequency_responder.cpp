#include "dopt/model/frequency_responder.hpp"

#include <cmath>

namespace dopt {
namespace {

constexpr double kZeroPivot = 1e-30;  // stands for an exact zero

}  // namespace

FrequencyResponder::FrequencyResponder(const Model& model)
    : model_(model.checked()),
      phases_(Eigen::VectorXcd::Zero(model.n_regressors())),
      system_(model.n_units, 2 * model.n_units + model.n_inputs) {}

void FrequencyResponder::respond(MatrixView weights, double frequency) {
  const Index d = model_.n_units;
  system_.setZero();
  for (Index i = 0; i < d; ++i) system_(i, i) = system_(i, d + i) = 1;
  const auto add_lags = [&](const LagBlock& block, Index column, double sign) {
    for (Index lag = 0; lag < block.lags; ++lag) {
      const Complex phase =
          std::polar(1.0, -2 * kPi * frequency * static_cast<double>(block.delay + lag));
      for (Index channel = 0; channel < block.channels; ++channel) {
        const Index j = block.column(channel, lag);
        phases_[j] = phase;
        for (Index i = 0; i < d; ++i) system_(i, column + channel) += sign * weights(j, i) * phase;
      }
    }
  };
  add_lags(model_.responses(), 0, -1);
  add_lags(model_.inputs(), 2 * d, 1);
  eliminate();
}

// Gauss-Jordan with row pivots. A pole at this very frequency gives a huge response, not NaN.
void FrequencyResponder::eliminate() {
  for (Index j = 0; j < system_.rows(); ++j) {
    Index best = j;
    for (Index i = j + 1; i < system_.rows(); ++i) {
      if (std::norm(system_(i, j)) > std::norm(system_(best, j))) best = i;
    }
    system_.row(j).swap(system_.row(best));
    if (system_(j, j) == 0.0) system_(j, j) = kZeroPivot;
    system_.row(j) *= 1.0 / system_(j, j);
    for (Index i = 0; i < system_.rows(); ++i) {
      const Complex factor = system_(i, j);
      if (i != j) system_.row(i) -= factor * system_.row(j);
    }
  }
}

void FrequencyResponder::regressor(Index input, VectorRef real, VectorRef imaginary) const {
  real.setZero();
  imaginary.setZero();
  const auto set = [&](Index j, Complex amplitude) {
    real[j] = (amplitude * phases_[j]).real();
    imaginary[j] = (amplitude * phases_[j]).imag();
  };
  const LagBlock units = model_.responses();
  for (Index j = units.start; j < units.end(); ++j) set(j, to_inputs()(units.channel_at(j), input));
  for (Index lag = 0; lag < model_.input_lags; ++lag) set(model_.inputs().column(input, lag), 1);
}

}  // namespace dopt
