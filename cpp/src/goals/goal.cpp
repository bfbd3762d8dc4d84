#include "dopt/goals/goal.hpp"

#include <cmath>

#include "dopt/base/checks.hpp"
#include "dopt/base/cholesky.hpp"

namespace dopt {

PointEstimate::PointEstimate(const Model& model)
    : weights(Matrix::Zero(model.n_regressors(), model.n_units)),
      noise(Matrix::Identity(model.n_units, model.n_units)),
      extent(model) {}

Goal::Goal(const Model& model)
    : model_(model.checked()),
      dynamics_(model),
      estimate_(model),
      half_ranges_(Vector::Ones(model.n_inputs)),
      chosen_(half_ranges_),
      noise_root_(padded_square(model.n_units)),
      energies_(model.n_units),
      matrix_(model.n_regressors(), model.n_regressors()) {}

void Goal::spread_over(const Domain& domain) {
  half_ranges_ = (domain.upper() - domain.lower()) / 2;
  for (Index j = 0; j < chosen_.size(); ++j) chosen_[j] = domain.is_measured(j) ? 0 : 1;
}

void Goal::take_estimate(const Belief& belief) {
  belief.copy_mean_transposed(estimate_.weights);
  belief.copy_noise_covariance(estimate_.noise);
  estimate_.extent = belief.extent;
}

void Goal::check_span(Index steps) const {
  if (steps > model_.input_delay) return;
  fail("a goal must last more steps than the input_delay of ", model_.input_delay, ", got ", steps);
}

void Goal::start() {
  const Index d = model_.n_units;
  auto root = noise_root_.topLeftCorner(d, d);
  root = estimate_.noise;
  root.diagonal() *= 1 + 1e-10;  // rounding may have made it singular
  if (cholesky(noise_root_, d) < d) root = estimate_.noise.diagonal().cwiseSqrt().asDiagonal();
  for (Index j = 1; j < d; ++j) root.col(j).head(j).setZero();
  energies_.setZero();
  matrix_.setZero();
  slice_ = 0;
}

bool Goal::advance(Allowance& allowance) {
  if (slice_ == slices()) return true;
  for (; slice_ < slices(); ++slice_) {
    if (!allowance.spend(cost_of(slice_))) return false;
    run(slice_);
  }
  for (Index j = 0; j < matrix_.cols() && !gives_root(); ++j) {
    for (Index i = 0; i <= j; ++i) matrix_(i, j) = matrix_(j, i) = matrix_(i, j) + matrix_(j, i);
  }
  return true;
}

double Goal::work() const {
  double total = 0;
  for (Index slice = 0; slice < slices(); ++slice) total += static_cast<double>(cost_of(slice));
  return total;
}

// A response that is lost in the noise counts as one of the noise's size.
double Goal::importance(Index unit, double values) const {
  if (!estimate_.is_relative) return 1;
  return 1 / std::sqrt(energies_[unit] + values * estimate_.noise(unit, unit));
}

}  // namespace dopt
