#include "dopt/units/shared_innovations.hpp"

#include <algorithm>
#include <cmath>

namespace dopt {
namespace {

constexpr Index kNeighbours = 16;             // enough pairs to tell within a hundred rows
constexpr double kPairsKept = 1 - 1.0 / 500;  // each step, so that the verdict follows the design
constexpr double kClearDeviations = 4;        // which hundreds of looks hardly ever pass
// A mean squared correlation. With three unrecorded cells for each recorded one it is about 0.002.
constexpr double kHarmless = 5e-5;
constexpr double kLargestShared = 30;  // a rare spike is that far out, and must not be cut off

}  // namespace

SharedInnovations::SharedInnovations(Index n_units)
    : row_(Vector::Zero(n_units)),
      sums_(Matrix::Zero(n_units, std::min(kNeighbours, (n_units - 1) / 2))) {}

void SharedInnovations::set(Index unit, double innovation) {
  if (std::isfinite(innovation))
    row_[unit] = std::clamp(innovation, -kLargestShared, kLargestShared);
}

void SharedInnovations::finish_row() {
  if (row_.isZero(0)) return;
  const Index d = row_.size();
  squares_ *= kPairsKept * kPairsKept;
  rows_ = kPairsKept * rows_ + 1;
  for (Index k = 0; k < sums_.cols(); ++k) {
    for (Index i = 0; i < d; ++i) {
      const Index j = i + k + 1;
      const double product = row_[i] * row_[j < d ? j : j - d];
      sums_(i, k) = kPairsKept * sums_(i, k) + product;
      squares_ += product * product;
    }
  }
  row_.setZero();
}

// Over what chance gives it, a sum's square has the mean 1 + rows × correlation².
bool SharedInnovations::is_clear() const {
  if (!(squares_ > 0)) return false;
  const double chance = 1 + kClearDeviations * std::sqrt(2 / static_cast<double>(sums_.size()));
  const double excess = sums_.squaredNorm() / squares_ - chance;
  return excess > rows_ * kHarmless;
}

void SharedInnovations::save(Snapshot& snapshot) const {
  snapshot.put("units.shared.sums", sums_);
  snapshot.put_number("units.shared.squares", squares_);
  snapshot.put_number("units.shared.rows", rows_);
}

void SharedInnovations::restore(const Snapshot& snapshot) {
  *this = SharedInnovations(row_.size());
  if (!snapshot.has("units.shared.sums")) return;  // not every file has it
  sums_ = snapshot.get("units.shared.sums", sums_.rows(), sums_.cols());
  squares_ = snapshot.number("units.shared.squares");
  rows_ = snapshot.number("units.shared.rows");
}

}  // namespace dopt
