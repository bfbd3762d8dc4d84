#include "dopt/units/connection.hpp"

#include <algorithm>
#include <cmath>

namespace dopt {
namespace {

// Log odds beyond this grow only slowly, so that strong edges stay in order and do not round to 1.
constexpr double kSure = 12;

double probability_of(double log_odds) {
  if (log_odds > kSure) log_odds = kSure + std::log1p(log_odds - kSure);
  return 1 / (1 + std::exp(-std::clamp(log_odds, -300.0, 300.0)));
}

}  // namespace

// Gauss-Jordan elimination in place.
double invert_small(Matrix& a, Index n, const double* least) {
  double log_determinant = 0;
  for (Index k = 0; k < n; ++k) {
    const double pivot = a(k, k) > least[k] ? a(k, k) : least[k];
    const double inverse = 1 / pivot;
    log_determinant += std::log(pivot);
    a(k, k) = 1;
    for (Index i = 0; i < n; ++i) a(i, k) *= inverse;
    for (Index j = 0; j < n; ++j) {
      if (j == k) continue;
      const double factor = a(k, j);
      a(k, j) = 0;
      for (Index i = 0; i < n; ++i) a(i, j) -= factor * a(i, k);
    }
  }
  return log_determinant;
}

Connection::Connection(Index most_lags)
    : slab_mean(Vector::Zero(most_lags)),
      slab_precision(slab_mean),
      precision(Matrix::Zero(most_lags, most_lags)),
      shift(slab_mean),
      mean(slab_mean),
      variance(slab_mean),
      covariance_(precision),
      work_(slab_mean) {}

// In units of the slab's deviations, the posterior precision is A = I + D Λ D and its shift is
// r = D h + μ / D. The Bayes factor is then exp((rᵀA⁻¹r - ‖μ / D‖²) / 2) / √|A|.
void Connection::infer() {
  if (lags == 1 && sign == 0) {
    infer_single();
    return;
  }
  double evidence = 0;
  for (Index a = 0; a < lags; ++a) {
    variance[a] = 1 / std::sqrt(slab_precision[a]);
    mean[a] = 1;  // no pivot of A is less
  }
  for (Index b = 0; b < lags; ++b) {
    for (Index a = 0; a < lags; ++a)
      covariance_(a, b) = variance[a] * precision(a, b) * variance[b];
    covariance_(b, b) += 1;
    work_[b] = shift[b] + slab_precision[b] * slab_mean[b];
    evidence -= slab_precision[b] * slab_mean[b] * slab_mean[b];
  }
  const double log_determinant = invert_small(covariance_, lags, mean.data());
  for (Index b = 0; b < lags; ++b) {
    mean[b] = 0;
    for (Index a = 0; a < lags; ++a) {
      covariance_(a, b) *= variance[a] * variance[b];
      mean[b] += covariance_(a, b) * work_[a];
    }
    evidence += mean[b] * work_[b];
  }
  for (Index a = 0; a < lags; ++a) variance[a] = covariance_(a, a);

  double lost = 0;
  if (sign != 0) evidence += 2 * truncate(lost);
  probability = probability_of(prior_log_odds + (evidence - log_determinant) / 2);

  double distance = 0;  // of the mean from 0, squared, in P's metric
  for (Index b = 0; b < lags; ++b) {
    distance += slab_precision[b] * mean[b] * mean[b];
    for (Index a = 0; a < lags; ++a) distance += mean[a] * precision(a, b) * mean[b];
  }
  spread = probability * (1 + ((1 - probability) * distance - lost) / static_cast<double>(lags));
}

// The same for one weight. A large circuit has millions, and nearly all are spared the logarithm.
void Connection::infer_single() {
  const double slab = slab_precision[0];
  const double pulled = shift[0] + slab * slab_mean[0];
  variance[0] = 1 / (slab + std::max(0.0, precision(0, 0)));
  mean[0] = variance[0] * pulled;
  const double fit = prior_log_odds + (mean[0] * pulled - slab * slab_mean[0] * slab_mean[0]) / 2;
  if (std::abs(fit) < kSure) {
    const double odds = std::exp(fit) * std::sqrt(slab * variance[0]);
    probability = odds / (1 + odds);
  } else {
    probability = probability_of(fit + std::log(slab * variance[0]) / 2);
  }
  spread = probability * (1 + (1 - probability) * mean[0] * pulled);
}

// Cuts the Gaussian at Σw = 0. Returns ln of twice the share that is left, and sets the share of
// the sum's variance that is lost.
double Connection::truncate(double& lost) {
  for (Index a = 0; a < lags; ++a) work_[a] = covariance_.col(a).head(lags).sum();
  const double deviation = std::sqrt(work_.head(lags).sum());
  const double z = sign * mean.head(lags).sum() / deviation;
  const double log_density = -(z * z + std::log(2 * kPi)) / 2;
  double log_share = 0;
  double hazard = 0;  // φ(z) / Φ(z)
  if (z > -20) {
    log_share = std::log(std::erfc(-z / std::sqrt(2.0)) / 2);
    hazard = std::exp(log_density - log_share);
    lost = hazard * (hazard + z);
  } else {  // Laplace's continued fraction
    const double beyond = 1 / (-z + 2 / (-z + 3 / (-z + 4 / -z)));
    hazard = beyond - z;
    log_share = log_density - std::log(hazard);
    lost = hazard * beyond;
  }
  for (Index a = 0; a < lags; ++a) {
    const double along = work_[a] / deviation;
    mean[a] += sign * hazard * along;
    variance[a] = std::max(variance[a] - lost * along * along, 0.0);
  }
  return std::log(2.0) + log_share;
}

}  // namespace dopt
