#include "dopt/planner/rollout.hpp"

#include <algorithm>

#include "dopt/base/simd.hpp"

namespace dopt {
namespace {

constexpr Index kUnitsInBatch = 8;

bool has_large_mean(const Model& model) { return model.n_units * model.n_regressors() > 8192; }

}  // namespace

Rollout::Rollout(const Model& model, Index horizon)
    : model_(model),
      leading_(simd::padded(has_large_mean(model) ? model.inputs_start() : model.n_regressors())),
      weights_(Matrix::Zero(simd::padded(model.n_units),
                            has_large_mean(model) ? 0 : model.n_regressors())),
      transposed_(Matrix::Zero(simd::padded(model.n_regressors()), model.n_units)),
      regressors_(Matrix::Zero(transposed_.rows(), horizon)),
      drives_(Matrix::Zero(weights_.rows(), horizon)),
      responses_(drives_),
      depths_(drives_),
      responsive_low_(Vector::Constant(weights_.rows(), -kInfinity)),
      responsive_high_(Vector::Constant(weights_.rows(), kInfinity)),
      inverse_width_(Vector::Zero(weights_.rows())),
      by_drive_(drives_),
      strongest_(Vector::Zero(transposed_.rows())),
      per_regressor_(Vector::Zero(transposed_.rows())) {
  for (Index i = 0; i < model.n_units; ++i) {
    const auto [low, high, width] = model.nonlinearity->responsive(i);
    responsive_low_[i] = low;
    responsive_high_[i] = high;
    inverse_width_[i] = 1 / width;
    saturates_ = saturates_ || low > -kInfinity || high < kInfinity;
  }
}

void Rollout::start(const Belief& belief, VectorView first, VectorView reach) {
  const Index d = model_.n_units;
  const Index m = model_.n_regressors();
  belief.copy_mean_transposed(transposed_.topRows(m));
  if (weights_.size() > 0) weights_.topRows(d) = transposed_.topRows(m).transpose();
  regressors_.col(0).head(m) = first;
  if (model_.intercept) regressors_.row(0).setOnes();

  // A thousand times what one step can do is beyond any stable network's reach.
  per_regressor_.head(m) = first.cwiseAbs();
  per_regressor_.segment(m - reach.size(), reach.size()) = reach;
  double one_step = first.segment(model_.units_start(), model_.unit_lags * d).cwiseAbs().sum();
  strongest_.setZero();
  for (Index i = 0; i < d; ++i) {
    const auto sizes = transposed_.col(i).cwiseAbs();
    one_step += sizes.dot(per_regressor_);
    if (saturates_) strongest_ = strongest_.cwiseMax(inverse_width_[i] * sizes);
  }
  limit_ = 1e3 * (1 + one_step);
}

double Rollout::safe_move(Index channel) const {
  if (!saturates_) return kInfinity;
  double strongest = 0;
  for (Index j = model_.inputs_start() + channel; j < model_.n_regressors(); j += model_.n_inputs) {
    strongest = std::max(strongest, strongest_[j]);
  }
  return 3 / strongest;
}

void Rollout::add_batched_drives(Index steps) {
  const Index rest = transposed_.rows() - leading_;
  for (Index i = 0; i < model_.n_units; i += kUnitsInBatch) {
    const Index count = std::min(kUnitsInBatch, model_.n_units - i);
    for (Index h = 0; h < steps; ++h) {
      drives_.col(h).segment(i, count).noalias() +=
          transposed_.block(leading_, i, rest, count).transpose() * regressors_.col(h).tail(rest);
    }
  }
}

void Rollout::add_batched_adjoints(Matrix& by_regressor, Index steps) const {
  const Index rest = transposed_.rows() - leading_;
  for (Index i = 0; rest > 0 && i < model_.n_units; i += kUnitsInBatch) {
    const Index count = std::min(kUnitsInBatch, model_.n_units - i);
    for (Index h = 0; h < steps; ++h) {
      by_regressor.col(h).tail(rest).noalias() +=
          transposed_.block(leading_, i, rest, count) * by_drive_.col(h).segment(i, count);
    }
  }
}

const Matrix& Rollout::run(MatrixView plan) {
  using namespace simd;
  const Index d = model_.n_units;
  const Index c = model_.n_inputs;
  const Index m = model_.n_regressors();
  const Index units = model_.units_start();
  const Index inputs = model_.inputs_start();
  horizon_ = plan.cols();
  for (Index h = 0; h < horizon_; ++h) {
    double* x = regressors_.col(h).data();
    if (h > 0) std::copy_n(&regressors_(0, h - 1) + inputs + c, m - inputs - c, x + inputs);
    regressors_.col(h).segment(m - c, c) = plan.col(h);
  }

  const Index driven = saturates_ ? horizon_ : horizon_ - 1;  // the last drive enters no regressor
  const bool batched = weights_.size() == 0;
  if (batched) {
    drives_.leftCols(driven).setZero();
    add_batched_drives(driven);
  }
  for (Index h = 0; h < driven; ++h) {
    const double* x = regressors_.col(h).data();
    if (batched) {
      drives_.col(h).head(d).noalias() +=
          transposed_.topRows(leading_).transpose() * regressors_.col(h).head(leading_);
    } else {
      multiply(weights_, x, drives_.col(h).data());
    }
    if (h + 1 == horizon_ || model_.unit_lags == 0) continue;
    double* next = regressors_.col(h + 1).data();
    std::copy(x + units + d, x + inputs, next + units);
    double* r = responses_.col(h).data();
    model_.nonlinearity->forward(drives_.col(h), responses_.col(h));
    for (Index i = 0; i < d; i += kLanes) {
      store(r + i, max(min(load(r + i), splat(limit_)), splat(-limit_)));
    }
    regressors_.col(h + 1).segment(inputs - d, d) = responses_.col(h).head(d);
  }

  saturation_ = 0;
  if (saturates_) {
    for (Index h = 0; h < horizon_; ++h) {
      const auto y = drives_.col(h);
      depths_.col(h) =
          (y - y.cwiseMax(responsive_low_).cwiseMin(responsive_high_)).cwiseProduct(inverse_width_);
    }
    saturation_ = depths_.leftCols(horizon_).squaredNorm();
  }
  return regressors_;
}

void Rollout::backpropagate(Matrix& by_regressor, double penalty, MatrixRef by_stimulus) {
  const Index d = model_.n_units;
  const Index c = model_.n_inputs;
  const Index m = model_.n_regressors();
  const Index units = model_.units_start();
  const Index inputs = model_.inputs_start();
  const Index driven = saturation_ > 0 ? horizon_ : horizon_ - 1;
  for (Index h = driven - 1; h >= 0; --h) {
    double* adjoint = by_regressor.col(h).data();
    const double* next = adjoint + by_regressor.rows();
    auto by_drive = by_drive_.col(h);
    if (h + 1 < horizon_ && model_.unit_lags > 0) {
      model_.nonlinearity->slope(drives_.col(h), responses_.col(h), by_drive);
      const double* r = responses_.col(h).data();
      for (Index i = 0; i < d; ++i) {
        const double passed = by_drive[i] * next[inputs - d + i];
        by_drive[i] = std::abs(r[i]) < limit_ ? passed : 0;
      }
      for (Index i = units + d; i < inputs; ++i) adjoint[i] += next[i - d];
    } else {
      by_drive.setZero();
    }
    if (saturation_ > 0) by_drive -= 2 * penalty * depths_.col(h).cwiseProduct(inverse_width_);
    simd::multiply(transposed_.data(), transposed_.rows(), leading_, d, by_drive.data(),
                   per_regressor_.data());
    simd::add_scaled(adjoint, 1, per_regressor_.data(), leading_, adjoint);
  }
  add_batched_adjoints(by_regressor, driven);

  for (Index h = horizon_ - 1; h >= 0; --h) {
    double* adjoint = by_regressor.col(h).data();
    const double* next = adjoint + by_regressor.rows();
    for (Index i = inputs + c; h + 1 < horizon_ && i < m; ++i) adjoint[i] += next[i - c];
    by_stimulus.col(h) = by_regressor.col(h).segment(m - c, c);
  }
}

}  // namespace dopt
