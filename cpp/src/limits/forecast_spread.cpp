#include "dopt/limits/forecast_spread.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/random.hpp"

namespace dopt {
namespace {

constexpr Index kMostKicks = 4;  // beyond, several units are kicked at once
// The ramp keeps the stimuli near those tried, so more than this is the prior's vagueness.
constexpr double kMostDoubt = 10;
// An effect that has only begun to show is shrunk by the prior, and larger than it seems.
constexpr double kEarlyDoubt = 10;

Index spread_steps(const Model& model) {
  return std::clamp<Index>(model.input_memory() + 2, 5, 24);
}

}  // namespace

ForecastSpread::ForecastSpread(const Model& model)
    : delay_(model.input_delay),
      rows_(model.n_regressors(), spread_steps(model)),
      overlaps_(Matrix::Zero(rows_.cols(), rows_.cols())),
      noise_(Vector::Ones(model.n_units)),
      kick_(model.n_units),
      difference_(model.n_regressors()),
      undisturbed_(model.n_units, steps()),
      echo_(model.n_units, steps()),
      deviations_(model.n_units, steps()) {}

void ForecastSpread::compute(const Belief& belief, MatrixView committed, Rollout& rollout,
                             MatrixView plan) {
  const Index d = noise_.size();
  const Index before = std::min(committed.cols(), steps());
  rows_.leftCols(before) = committed.leftCols(before);
  rows_.rightCols(steps() - before) =
      rollout.run(plan).topLeftCorner(rows_.rows(), steps() - before);
  undisturbed_ = rollout.drives().leftCols(steps());
  overlap(belief);

  for (Index i = 0; i < d; ++i) noise_[i] = std::sqrt(belief.noise_variance(i));
  deviations_.setZero();
  Random signs(0);
  for (Index first = 0; first < std::min(d, kMostKicks); ++first) {
    kick_.setZero();
    for (Index i = first; i < d; i += kMostKicks) kick_[i] = signs.coin() ? noise_[i] : -noise_[i];
    rollout.run(plan, &kick_);
    echo_ = rollout.drives().leftCols(steps()) - undisturbed_;
    add_echo();
  }
  deviations_ = deviations_.cwiseSqrt();
}

// δ[a,b] + x[a]ᵀP x[b], from the leverages of the rows and of their differences.
void ForecastSpread::overlap(const Belief& belief) {
  for (Index a = 0; a < steps(); ++a) {
    overlaps_(a, a) = belief.leverage(rows_.col(a));
    for (Index b = 0; b < a; ++b) {
      difference_ = rows_.col(a) - rows_.col(b);
      overlaps_(b, a) = (overlaps_(a, a) + overlaps_(b, b) - belief.leverage(difference_)) / 2;
    }
  }
  const auto m = static_cast<double>(belief.n_regressors());
  overlaps_ *= 1 + kEarlyDoubt * m / (m + static_cast<double>(belief.n_rows()));
  const double largest = overlaps_.diagonal().maxCoeff();
  if (largest > kMostDoubt) overlaps_ *= kMostDoubt / largest;
  overlaps_.diagonal().array() += 1;
}

void ForecastSpread::add_echo() {
  for (Index k = 0; k < steps(); ++k) {
    for (Index i = 0; i < echo_.rows(); ++i) {
      double variance = 0;
      for (Index a = 0; a <= k; ++a) {
        double sum = overlaps_(a, a) * echo_(i, k - a);
        for (Index b = 0; b < a; ++b) sum += 2 * overlaps_(b, a) * echo_(i, k - b);
        variance += sum * echo_(i, k - a);
      }
      deviations_(i, k) += std::max(variance, 0.0);
    }
  }
}

}  // namespace dopt
