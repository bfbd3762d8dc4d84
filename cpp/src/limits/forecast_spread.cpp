#include "dopt/limits/forecast_spread.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/random.hpp"

namespace dopt {
namespace {

constexpr Index kMostKicks = 4;  // beyond, several units are kicked at once
// The ramp keeps the stimuli near those tried, so more than this is the prior's vagueness.
constexpr double kMostOverlap = 10;

Index spread_steps(const Model& model) { return std::max<Index>(model.input_memory() + 2, 5); }

Index parts(Index whole, Index part) { return (whole + part - 1) / part; }

}  // namespace

ForecastSpread::ForecastSpread(const Model& model)
    : stride_(parts(spread_steps(model), kMostBlocks)),
      rows_(model.n_regressors(), parts(spread_steps(model), stride_)),
      overlaps_(Matrix::Zero(rows_.cols(), rows_.cols())),
      noise_(Vector::Ones(model.n_units)),
      kick_(model.n_units),
      product_(model.n_regressors()),
      own_(rows_.cols()),
      block_impulse_(rows_.cols()),
      variances_(model.n_units, stride_ * rows_.cols()) {}

// Past the memory, the variance goes on growing as it last did.
double ForecastSpread::deviation(Index unit, Index step) const {
  const Index last = steps() - 1;
  if (step <= last) return std::sqrt(variances_(unit, step));
  const double growth = std::max(variances_(unit, last) - variances_(unit, last - stride_), 0.0);
  return std::sqrt(variances_(unit, last) +
                   growth * static_cast<double>(step - last) / static_cast<double>(stride_));
}

void ForecastSpread::compute(const Belief& belief, MatrixView committed, Rollout& rollout,
                             VectorView held) {
  const Index d = noise_.size();
  const Matrix& planned = rollout.run_held(held, held, steps());
  rows_.setZero();
  for (Index k = 0; k < steps(); ++k) {
    const Index ahead = k - committed.cols();
    const double* x = ahead < 0 ? committed.col(k).data() : planned.col(ahead).data();
    rows_.col(k / stride_) += Eigen::Map<const Vector>(x, rows_.rows());
  }
  rows_ /= static_cast<double>(stride_);
  overlap(belief);

  for (Index i = 0; i < d; ++i) noise_[i] = std::sqrt(belief.noise_variance(i));
  variances_.setZero();
  Random signs(0);
  for (Index first = 0; first < std::min(d, kMostKicks); ++first) {
    kick_.setZero();
    for (Index i = first; i < d; i += kMostKicks) kick_[i] = signs.coin() ? noise_[i] : -noise_[i];
    add_variances(rollout.impulse_response(kick_));
  }
}

// x[a]ᵀP x[b], with x[a] = x[0] + d[a]. The rows' common offset enters by leverages alone, in which
// it costs no digits.
void ForecastSpread::overlap(const Belief& belief) {
  for (Index a = 0; a < rows_.cols(); ++a) overlaps_(a, a) = belief.leverage(rows_.col(a));
  for (Index a = rows_.cols() - 1; a >= 0; --a) rows_.col(a) -= rows_.col(0);
  for (Index a = 0; a < rows_.cols(); ++a) {
    belief.covariance_product(rows_.col(a), product_);
    own_[a] = rows_.col(a).dot(product_);
    for (Index b = 0; b < a; ++b) {
      const double apart = own_[a] + own_[b] - 2 * rows_.col(b).dot(product_);
      overlaps_(b, a) = (overlaps_(a, a) + overlaps_(b, b) - apart) / 2;
    }
  }
  const double largest = overlaps_.diagonal().maxCoeff();
  if (largest > kMostOverlap) overlaps_ *= kMostOverlap / largest;
}

void ForecastSpread::add_variances(MatrixView impulse) {
  for (Index i = 0; i < impulse.rows(); ++i) {
    double of_noise = 0;
    for (Index j = 0; j < rows_.cols(); ++j) {
      block_impulse_[j] = impulse.row(i).segment(j * stride_, stride_).sum();
      double of_weights = 0;
      for (Index a = 0; a <= j; ++a) {
        double sum = overlaps_(a, a) * block_impulse_[j - a];
        for (Index b = 0; b < a; ++b) sum += 2 * overlaps_(b, a) * block_impulse_[j - b];
        of_weights += sum * block_impulse_[j - a];
      }
      for (Index k = j * stride_; k < (j + 1) * stride_; ++k) {
        of_noise += impulse(i, k) * impulse(i, k);
        variances_(i, k) += of_noise + std::max(of_weights, 0.0);
      }
    }
  }
}

}  // namespace dopt
