#include "dopt/units/lack_of_fit.hpp"

#include <algorithm>
#include <array>
#include <cmath>

namespace dopt {
namespace {

constexpr double kRowsRemembered = 500;  // so that the verdict follows the design
constexpr double kFewestToJudge = 30;    // rows, a few for each term
constexpr double kChanceDeviations = 4;  // which hundreds of looks hardly ever pass

}  // namespace

void LackOfFit::add(Index unit, double a, double b, const Innovation& innovation) {
  constexpr double kKept = 1 - 1 / kRowsRemembered;
  const double weight = innovation.weight;
  const double size = 1 + a * a + b * b + std::abs(innovation.size);
  if (!(weight > 0 && weight * size * size < kLargestValue)) return;
  const double terms[kTerms] = {1, a, b, a * a, a * b, b * b, innovation.size};
  double* sum = &sums_(unit, 0);
  *sum = kKept * *sum + innovation.rows;
  for (Index i = 0; i < kTerms; ++i) {
    for (Index j = 0; j <= i; ++j) {
      ++sum;
      *sum = kKept * *sum + weight * terms[i] * terms[j];
    }
  }
}

// Each term is eliminated in turn, which leaves the residual sum of squares in the last corner.
double LackOfFit::share_of(Index unit) const {
  std::array<double, kWidth - 1> left{};
  std::copy_n(&sums_(unit, 1), left.size(), left.begin());
  const auto place = [](Index i, Index j) { return i * (i + 1) / 2 + j; };
  const auto at = [&](Index i, Index j) -> double& { return left.data()[place(i, j)]; };
  double linear = 0;
  for (Index k = 0; k + 1 < kTerms; ++k) {
    if (k == kLinear) linear = left.back();
    if (!(at(k, k) > 1e-8 * sums_(unit, 1 + place(k, k)))) continue;  // as b² is for one light
    for (Index i = k + 1; i < kTerms; ++i) {
      const double factor = at(i, k) / at(k, k);
      for (Index j = k + 1; j <= i; ++j) at(i, j) -= factor * at(j, k);
    }
  }
  return linear > 0 ? std::clamp(1 - left.back() / linear, 0.0, 1.0) : 0;
}

// By chance a unit's share is χ² over its rows, with a degree of freedom for each product.
double LackOfFit::share() const {
  constexpr double kProducts = kTerms - kLinear - 1;
  double total = 0;
  double variance = 0;
  double units = 0;
  for (Index i = 0; i < sums_.rows(); ++i) {
    const double rows = sums_(i, 0) - kLinear;
    if (rows < kFewestToJudge) continue;
    total += share_of(i) - kProducts / rows;
    variance += 2 * kProducts / (rows * rows);
    units += 1;
  }
  return std::max(total - kChanceDeviations * std::sqrt(variance), 0.0) / std::max(units, 1.0);
}

void LackOfFit::restore(const Snapshot& snapshot) {
  sums_.setZero();
  if (!snapshot.has("units.curvature")) return;  // not every file has it
  sums_ = snapshot.get("units.curvature", sums_.rows(), kWidth);
}

}  // namespace dopt
