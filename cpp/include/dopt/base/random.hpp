// A small random generator whose state can be saved: Blackman and Vigna's xoshiro256++.
// The standard library's distributions differ between platforms, so they are not used.
#pragma once

#include <array>
#include <cstdint>

#include "dopt/base/snapshot.hpp"

namespace dopt {

class Random {
 public:
  explicit Random(std::uint64_t seed);

  std::uint64_t bits() {
    const auto [a, b, c, d] = state_;
    state_ = {a ^ b ^ d, a ^ b ^ c, a ^ c ^ (b << 17), rotate_left(b ^ d, 45)};
    return rotate_left(a + d, 23) + a;
  }
  double uniform() { return static_cast<double>(bits() >> 11) * 0x1p-53; }  // in [0, 1)
  bool coin() { return (bits() >> 63) != 0; }
  Index below(Index count) { return static_cast<Index>(uniform() * static_cast<double>(count)); }
  void fill_normal(VectorRef out);

  void save(Snapshot& snapshot) const;
  void restore(const Snapshot& snapshot);

 private:
  static constexpr std::uint64_t rotate_left(std::uint64_t word, int by) {
    return (word << by) | (word >> (64 - by));
  }

  std::array<std::uint64_t, 4> state_{};
};

// The value that a standard normal one exceeds with this probability, which is at most a half.
double normal_quantile_above(double tail);

}  // namespace dopt
