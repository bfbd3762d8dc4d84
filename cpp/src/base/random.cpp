#include "dopt/base/random.hpp"

#include <cmath>

#include "dopt/base/checks.hpp"

namespace dopt {

Random::Random(std::uint64_t seed) {
  for (std::uint64_t& word : state_) {  // SplitMix64 spreads the seed over the state
    seed += 0x9e3779b97f4a7c15U;
    word = (seed ^ (seed >> 30)) * 0xbf58476d1ce4e5b9U;
    word = (word ^ (word >> 27)) * 0x94d049bb133111ebU;
    word ^= word >> 31;
  }
}

// Marsaglia's polar method. A spare value is dropped, so that there is no more state to save.
void Random::fill_normal(VectorRef out) {
  for (Index i = 0; i < out.size();) {
    const double a = 2 * uniform() - 1;
    const double b = 2 * uniform() - 1;
    const double square = a * a + b * b;
    if (square >= 1 || square == 0) continue;
    const double scale = std::sqrt(-2 * std::log(square) / square);
    out[i++] = a * scale;
    if (i < out.size()) out[i++] = b * scale;
  }
}

// Each word is saved as two halves, which doubles hold exactly.
double normal_quantile_above(double tail) {
  double low = 0;
  double high = 40;
  while (high - low > 1e-9) {
    const double middle = (low + high) / 2;
    (std::erfc(middle / std::sqrt(2.0)) / 2 > tail ? low : high) = middle;
  }
  return high;
}

void Random::save(Snapshot& snapshot) const {
  Rows halves(4, 2);
  for (Index i = 0; i < 4; ++i) {
    halves(i, 0) = static_cast<double>(state_[i] >> 32);
    halves(i, 1) = static_cast<double>(state_[i] & 0xffffffffU);
  }
  snapshot.put("random", halves);
}

void Random::restore(const Snapshot& snapshot) {
  const Rows& halves = snapshot.get("random", 4, 2);
  if (halves.minCoeff() < 0 || halves.maxCoeff() < 1 || halves.maxCoeff() >= 0x1p32) {
    fail("random must hold 32-bit words that are not all zero");
  }
  for (Index i = 0; i < 4; ++i) {
    state_[i] =
        static_cast<std::uint64_t>(halves(i, 0)) << 32 | static_cast<std::uint64_t>(halves(i, 1));
  }
}

}  // namespace dopt
