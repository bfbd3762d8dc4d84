#include "dopt/goals/band_goal.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/checks.hpp"

namespace dopt {
namespace {

constexpr double kLongest = 1e6;  // steps, which keeps a band from zero countable

}  // namespace

BandGoal::BandGoal(const Model& model, double low, double high)
    : Goal(model),
      low_(low),
      high_(high),
      responder_(model),
      other_responder_(model),
      real_(model.n_regressors()),
      imaginary_(model.n_regressors()) {
  if (!(low >= 0 && low < high && high <= 0.5)) {
    fail("a band must have 0 <= low < high <= 0.5 cycles a step, got ", low, " and ", high);
  }
}

double BandGoal::frequency(Index k) const {
  return low_ + (high_ - low_) * (static_cast<double>(k) + 0.5) / kFrequencies;
}

// A cycle of the lowest frequency, unless that is a sliver of the band.
Index BandGoal::span() const {
  return static_cast<Index>(std::min(1 / std::max(low_, high_ / 16), kLongest));
}

double BandGoal::distance(MatrixView weights, MatrixView other) {
  double total = 0;
  for (Index k = 0; k < kFrequencies; ++k) {
    responder_.respond(weights, frequency(k));
    other_responder_.respond(other, frequency(k));
    total += (responder_.to_inputs() - other_responder_.to_inputs()).squaredNorm();
  }
  return total / kFrequencies;
}

Index BandGoal::cost_of(Index slice) const {
  const Index d = model_.n_units;
  const Index m = model_.n_regressors();
  const Index solving = 16 * d * d * (2 * d + model_.n_inputs) + m * (8 * d + 200);
  return solving + (slice < kFrequencies ? 0 : 4 * m * m * model_.n_inputs);
}

void BandGoal::run(Index slice) {
  responder_.respond(estimate_.weights, frequency(slice % kFrequencies));
  const double power = slice < kFrequencies ? 0 : noise_power();
  for (Index input = 0; input < model_.n_inputs; ++input) {
    const double square = move(input) * move(input);
    if (slice < kFrequencies) {
      energies_ += square * responder_.to_inputs().col(input).cwiseAbs2();
      continue;
    }
    responder_.regressor(input, real_, imaginary_);
    const double half = square * power / (2 * kFrequencies);
    for (Index j = 0; j < real_.size(); ++j) {
      matrix_.col(j) += half * real_[j] * real_ + half * imaginary_[j] * imaginary_;
    }
  }
}

// tr(H V H*), each unit by its importance.
double BandGoal::noise_power() const {
  double total = 0;
  for (Index i = 0; i < model_.n_units; ++i) {
    const double factor = importance(i, kFrequencies);
    for (Index source = 0; source < model_.n_units; ++source) {
      std::complex<double> response = 0;
      for (Index j = source; j < model_.n_units; ++j) {
        response += responder_.to_noise()(i, j) * noise_root_(j, source);
      }
      total += std::norm(factor * response);
    }
  }
  return total;
}

}  // namespace dopt
