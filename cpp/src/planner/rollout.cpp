#include "dopt/planner/rollout.hpp"

#include <algorithm>
#include <utility>

#include "dopt/base/simd.hpp"
#include "dopt/model/simulator.hpp"

namespace dopt {
namespace {

bool has_large_mean(const Model& model) { return model.n_units * model.n_regressors() > 8192; }

}  // namespace

Rollout::Rollout(const Model& model, Index horizon, double margin)
    : model_(model),
      dynamics_(model),
      margin_(margin),
      weights_(Matrix::Zero(simd::padded(model.n_units),
                            has_large_mean(model) ? 0 : model.n_regressors())),
      transposed_(Matrix::Zero(simd::padded(model.n_regressors()), model.n_units)),
      regressors_(Matrix::Zero(transposed_.rows(), horizon)),
      drives_(Matrix::Zero(weights_.rows(), horizon)),
      held_plan_(model.n_inputs, horizon),
      undisturbed_(model.n_units, horizon),
      impulse_(model.n_units, horizon),
      responses_(drives_),
      depths_(drives_),
      violations_(drives_),
      responsive_low_(Vector::Constant(weights_.rows(), -kInfinity)),
      responsive_high_(Vector::Constant(weights_.rows(), kInfinity)),
      inverse_width_(Vector::Zero(weights_.rows())),
      by_drive_(drives_),
      strongest_(Vector::Zero(transposed_.rows())),
      per_regressor_(Vector::Zero(transposed_.rows())),
      slopes_(dynamics_.n_slopes(), horizon),
      lowest_(weights_.rows()),
      highest_(weights_.rows()) {
  if (has_large_mean(model)) large_.emplace(model.n_units, model.n_regressors(), horizon);
  for (Index i = 0; i < model.n_units; ++i) {
    const auto [low, high, width] = model.nonlinearity->responsive(i);
    responsive_low_[i] = low;
    responsive_high_[i] = high;
    inverse_width_[i] = 1 / width;
    saturates_ = saturates_ || low > -kInfinity || high < kInfinity;
  }
}

void Rollout::start(const Belief& belief, VectorView first, VectorView amplitude,
                    const Controller* controller, const ChanceConstraints* constraints) {
  const Index d = model_.n_units;
  const Index m = model_.n_regressors();
  controller_ = controller;
  constraints_ = constraints;
  const bool listed = large_ && large_->start_listed(belief);
  if (!listed) belief.copy_mean_transposed(transposed_.topRows(m));
  if (large_) {
    large_->start(transposed_, simd::padded(controller != nullptr ? m : dynamics_.n_waiting()));
  } else {
    weights_.topRows(d) = transposed_.topRows(m).transpose();
  }
  regressors_.col(0).head(m) = first;
  if (model_.intercept) regressors_.row(0).setOnes();

  // A thousand times what one step can do is beyond any stable network's reach.
  per_regressor_.head(m) = first.cwiseAbs();
  dynamics_.stimulus_in(per_regressor_) = amplitude;
  double one_step = dynamics_.responses_in(first).cwiseAbs().sum();
  strongest_.setZero();
  if (listed) {
    for (const auto& [i, j, weight] : *large_) {
      one_step += std::abs(weight) * per_regressor_[j];
      strongest_[j] = std::max(strongest_[j], inverse_width_[i] * std::abs(weight));
    }
  }
  for (Index i = 0; i < d && !listed; ++i) {
    const auto sizes = transposed_.col(i).cwiseAbs();
    one_step += sizes.dot(per_regressor_);
    if (saturates_) strongest_ = strongest_.cwiseMax(inverse_width_[i] * sizes);
  }
  highest_.setConstant(1e3 * (1 + one_step));
  lowest_ = -highest_;
  const double margin = constraints != nullptr ? Extent::kForecastMargin : margin_;
  belief.extent.confine(lowest_, margin);
  belief.extent.confine(highest_, margin);
}

double Rollout::safe_move(Index channel) const {
  if (!saturates_) return kInfinity;
  return 3 / dynamics_.largest_for_input(strongest_, channel);
}

// Fills in the inputs of regressor h, which under a controller needs its responses.
inline void Rollout::place_stimulus(MatrixView plan, Index h) {
  auto x = regressors_.col(h);
  if (h > 0) dynamics_.advance_inputs(regressors_.col(h - 1).data(), x.data());
  dynamics_.stimulus_in(x) = plan.col(h);
  if (controller_ == nullptr) return;
  dynamics_.stimulus_in(x) +=
      controller_->output(x, plan, h).cwiseMax(-kLargestResponse).cwiseMin(kLargestResponse);
}

const Matrix& Rollout::run_held(VectorView first, VectorView then, Index steps) {
  held_plan_.col(0) = first;
  held_plan_.middleCols(1, steps - 1).colwise() = then;
  is_kicked_ = false;
  return run(held_plan_.leftCols(steps));
}

Eigen::Block<Matrix> Rollout::impulse_response(const Vector& kick) {
  if (!std::exchange(is_kicked_, true))
    undisturbed_.leftCols(horizon_) = drives().leftCols(horizon_);
  run(held_plan_.leftCols(horizon_), &kick);
  impulse_.leftCols(horizon_) = drives().leftCols(horizon_) - undisturbed_.leftCols(horizon_);
  return impulse_.topLeftCorner(model_.n_units, horizon_);
}

const Matrix& Rollout::run(MatrixView plan, const Vector* kick) {
  using namespace simd;
  const Index d = model_.n_units;
  horizon_ = plan.cols();
  const bool sequential = is_sequential();
  for (Index h = 0; !sequential && h < horizon_; ++h) place_stimulus(plan, h);

  // The last drive enters no regressor.
  const Index driven =
      saturates_ || sequential || constraints_ != nullptr ? horizon_ : horizon_ - 1;
  if (large_) large_->set_batched_drives(regressors_, driven, drives_);
  for (Index h = 0; h < driven; ++h) {
    const double* x = regressors_.col(h).data();
    if (sequential) {
      place_stimulus(plan, h);
      dynamics_.complete(regressors_.col(h));
    }
    if (large_) {
      large_->add_drive(h, x, drives_.col(h).data());
    } else {
      multiply(weights_, x, drives_.col(h).data());
    }
    if (h == 0 && kick != nullptr) drives_.col(0).head(d) += *kick;
    if (h + 1 == horizon_ || !dynamics_.remembers_responses()) continue;
    double* r = responses_.col(h).data();
    model_.nonlinearity->forward(drives_.col(h), responses_.col(h));
    for (Index i = 0; i < d; i += kLanes) {
      store(r + i, max(min(load(r + i), load(&highest_[i])), load(&lowest_[i])));
    }
    dynamics_.advance_responses(x, r, regressors_.col(h + 1).data());
  }
  measure_depths();
  return regressors_;
}

void Rollout::measure_depths() {
  saturation_ = violation_ = 0;
  if (constraints_ != nullptr) {
    const Index d = model_.n_units;
    for (Index h = 0; h < horizon_; ++h)
      constraints_->measure(h, drives_.col(h).head(d), violations_.col(h).head(d));
    violation_ = violations_.leftCols(horizon_).squaredNorm();
  }
  if (saturates_) {
    for (Index h = 0; h < horizon_; ++h) {
      const auto y = drives_.col(h);
      depths_.col(h) =
          (y - y.cwiseMax(responsive_low_).cwiseMin(responsive_high_)).cwiseProduct(inverse_width_);
    }
    saturation_ = depths_.leftCols(horizon_).squaredNorm();
  }
}

// Passes the adjoints of the inputs back from regressor h + 1, and on to the plan.
inline void Rollout::collect_by_stimulus(Matrix& by_regressor, Index h,
                                         MatrixRef by_stimulus) const {
  auto adjoint = by_regressor.col(h);
  if (h + 1 < horizon_) dynamics_.pull_back_inputs(by_regressor.col(h + 1).data(), adjoint.data());
  by_stimulus.col(h) += dynamics_.stimulus_in(adjoint);
  if (controller_ != nullptr)
    controller_->backpropagate(dynamics_.stimulus_in(adjoint), h, adjoint, by_stimulus);
}

void Rollout::backpropagate(Matrix& by_regressor, Penalties penalties, MatrixRef by_stimulus) {
  const Index d = model_.n_units;
  const bool sequential = is_sequential();
  const Index driven = saturation_ > 0 || violation_ > 0 || sequential ? horizon_ : horizon_ - 1;
  by_stimulus.leftCols(horizon_).setZero();
  dynamics_.differentiate(regressors_.leftCols(horizon_), slopes_.leftCols(horizon_));
  for (Index h = driven - 1; h >= 0; --h) {
    double* adjoint = by_regressor.col(h).data();
    auto by_drive = by_drive_.col(h);
    if (h + 1 < horizon_ && dynamics_.remembers_responses()) {
      model_.nonlinearity->slope(drives_.col(h), responses_.col(h), by_drive);
      const double* r = responses_.col(h).data();
      const double* by_response = dynamics_.response_in(by_regressor.col(h + 1)).data();
#pragma omp simd
      for (Index i = 0; i < d; ++i) {
        const double passed = by_drive[i] * by_response[i];
        by_drive[i] = r[i] > lowest_[i] && r[i] < highest_[i] ? passed : 0;
      }
      dynamics_.pull_back_responses(by_regressor.col(h + 1).data(), adjoint);
    } else {
      by_drive.setZero();
    }
    if (saturation_ > 0)
      by_drive -= 2 * penalties.saturation * depths_.col(h).cwiseProduct(inverse_width_);
    if (violation_ > 0) {
      by_drive.head(d) -= 2 * penalties.violation *
                          violations_.col(h).head(d).cwiseProduct(constraints_->inverse_width);
    }
    if (large_) {
      large_->add_adjoint(h, by_drive.data(), adjoint);
    } else {
      simd::multiply(transposed_, by_drive.data(), per_regressor_.data());
      simd::add_scaled(adjoint, 1, per_regressor_.data(), transposed_.rows(), adjoint);
    }
    dynamics_.pull_back_features(slopes_.col(h).data(), adjoint);
    if (sequential) collect_by_stimulus(by_regressor, h, by_stimulus);
  }
  if (sequential) return;
  if (large_) large_->add_batched_adjoints(by_drive_, driven, by_regressor);
  for (Index h = horizon_ - 1; h >= 0; --h) collect_by_stimulus(by_regressor, h, by_stimulus);
}

}  // namespace dopt
