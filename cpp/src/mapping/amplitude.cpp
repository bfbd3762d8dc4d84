#include "dopt/mapping/amplitude.hpp"

#include <algorithm>
#include <cmath>

namespace dopt {
namespace {

// Φ(z) / φ(z). Above 30 it only needs to be huge.
double mills_ratio(double z) {
  if (z < -20) return -(1 - (1 - 3 / (z * z)) / (z * z)) / z;
  z = std::min(z, 30.0);
  return std::sqrt(kPi / 2) * std::erfc(-z / std::sqrt(2.0)) * std::exp(z * z / 2);
}

}  // namespace

// The Bayes factor is the ratio of the two cut normals' integrals, after and before the data.
Amplitude::Amplitude(const Prior& prior, double precision, double shift)
    : deviation_(1 / std::sqrt(precision + 1 / (prior.size * prior.size))),
      center_(std::max((shift + 1 / prior.size) * deviation_, -1e3)) {
  constexpr double kPriorRatio = 3.477052;  // Φ(1) / φ(1)
  const double ratio = mills_ratio(center_);
  const double present = prior.probability * deviation_ / prior.size * ratio / kPriorRatio;
  standard_mean_ = center_ + 1 / ratio;
  probability_ = present / (present + (1 - prior.probability));
}

double Amplitude::mean_square() const {
  return probability_ * (1 + center_ * standard_mean_) * deviation_ * deviation_;
}

// By rejection: from the normal, or far in its tail from an exponential (Robert, 1995).
double Amplitude::draw(Random& random) const {
  if (!(random.uniform() < probability_)) return 0;
  const double rate = (std::sqrt(center_ * center_ + 4) - center_) / 2;
  while (true) {
    const double value =
        center_ > 0 ? center_ + draw_normal(random) : -std::log1p(-random.uniform()) / rate;
    const double miss = center_ > 0 ? 0 : value - center_ - rate;
    if (value > 0 && random.uniform() < std::exp(-miss * miss / 2)) return value * deviation_;
  }
}

double draw_normal(Random& random) {
  double value = 0;
  Eigen::Map<Vector> one(&value, 1);
  random.fill_normal(one);
  return value;
}

}  // namespace dopt
