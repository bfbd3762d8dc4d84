#include "dopt/planner/rollout.hpp"

#include <algorithm>

#include "dopt/base/simd.hpp"

namespace dopt {

Rollout::Rollout(const Model& model, Index horizon)
    : model_(model),
      weights_(Matrix::Zero(simd::padded(model.n_units), model.n_regressors())),
      transposed_(Matrix::Zero(simd::padded(model.n_regressors()), model.n_units)),
      regressors_(Matrix::Zero(transposed_.rows(), horizon)),
      drives_(Matrix::Zero(weights_.rows(), horizon)),
      responses_(drives_),
      depths_(drives_),
      responsive_low_(Vector::Constant(weights_.rows(), -kInfinity)),
      responsive_high_(Vector::Constant(weights_.rows(), kInfinity)),
      inverse_width_(Vector::Zero(weights_.rows())),
      per_unit_(inverse_width_),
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
  weights_.topRows(d) = transposed_.topRows(m).transpose();
  regressors_.col(0).head(m) = first;
  if (model_.intercept) regressors_.row(0).setOnes();

  // A thousand times what one step can do is beyond any stable network's reach.
  per_regressor_.head(m) = first.cwiseAbs();
  per_regressor_.segment(m - reach.size(), reach.size()) = reach;
  double one_step = first.segment(model_.units_start(), model_.unit_lags * d).cwiseAbs().sum();
  for (Index i = 0; i < d; ++i) one_step += transposed_.col(i).cwiseAbs().dot(per_regressor_);
  limit_ = 1e3 * (1 + one_step);
}

double Rollout::safe_move(Index channel) const {
  if (!saturates_) return kInfinity;
  double strongest = 0;
  for (Index j = model_.inputs_start() + channel; j < weights_.cols(); j += model_.n_inputs) {
    strongest =
        std::max(strongest, weights_.col(j).cwiseAbs().cwiseProduct(inverse_width_).maxCoeff());
  }
  return 3 / strongest;
}

const Matrix& Rollout::run(MatrixView plan) {
  using namespace simd;
  const Index d = model_.n_units;
  const Index c = model_.n_inputs;
  const Index m = model_.n_regressors();
  const Index units = model_.units_start();
  const Index inputs = model_.inputs_start();
  horizon_ = plan.cols();
  saturation_ = 0;
  for (Index h = 0; h < horizon_; ++h) {
    double* x = regressors_.col(h).data();
    std::copy_n(plan.col(h).data(), c, x + m - c);
    multiply(weights_, x, drives_.col(h).data());
    if (h + 1 == horizon_) break;
    double* next = regressors_.col(h + 1).data();
    std::copy(x + inputs + c, x + m, next + inputs);
    if (model_.unit_lags == 0) continue;
    std::copy(x + units + d, x + inputs, next + units);
    double* r = responses_.col(h).data();
    model_.nonlinearity->forward(drives_.col(h), responses_.col(h));
    for (Index i = 0; i < d; i += kLanes) {
      store(r + i, max(min(load(r + i), splat(limit_)), splat(-limit_)));
    }
    std::copy_n(r, d, next + inputs - d);
  }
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
  for (Index h = horizon_ - 1; h >= 0; --h) {
    double* adjoint = by_regressor.col(h).data();
    const bool last = h + 1 == horizon_;
    const double* next = adjoint + by_regressor.rows();
    if (!last && model_.unit_lags > 0) {
      model_.nonlinearity->slope(drives_.col(h), responses_.col(h), per_unit_);
      const double* r = responses_.col(h).data();
      for (Index i = 0; i < d; ++i) {
        per_unit_[i] = std::abs(r[i]) < limit_ ? per_unit_[i] * next[inputs - d + i] : 0;
      }
    } else {
      per_unit_.setZero();
    }
    if (saturation_ > 0) per_unit_ -= 2 * penalty * depths_.col(h).cwiseProduct(inverse_width_);
    simd::multiply(transposed_, per_unit_.data(), per_regressor_.data());
    by_regressor.col(h) += per_regressor_;
    if (!last) {
      for (Index i = units + d; i < inputs; ++i) adjoint[i] += next[i - d];
      for (Index i = inputs + c; i < m; ++i) adjoint[i] += next[i - c];
    }
    std::copy_n(adjoint + m - c, c, by_stimulus.col(h).data());
  }
}

}  // namespace dopt
