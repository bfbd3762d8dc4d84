// What the hardware allows, for kernels to be timed against.
#pragma once

#include <cmath>

#include "dopt/base/simd.hpp"
#include "harness.hpp"

namespace dopt::bench {

inline void print_kernels_header(const char* subject) {
  std::printf("\n%s, against a pass over their memory or their arithmetic\n", subject);
  std::printf("%-42s %6s %10s %10s %10s\n", "kernel", "size", "limit", "time", "time/limit");
}

inline void print_kernel(const char* name, Index size, double limit, double time) {
  std::printf("%-42s %6td %10.2f %10.2f %10.2f\n", name, size, limit, time, time / limit);
}

// In-place multiply-add passes over so many doubles: the limit of a kernel that waits on memory.
class Stream {
 public:
  explicit Stream(Index size) : state_(Vector::Ones(simd::round_up(size, 4 * simd::kLanes))) {}

  // Unrolled, so that the loop itself costs nothing.
  void pass() {
    using namespace simd;
    const Pack factor = splat(0.999);
    const Pack term = splat(0.001);
    for (double *at = state_.data(), *end = at + state_.size(); at < end; at += 4 * kLanes) {
      for (Index p = 0; p < 4 * kLanes; p += kLanes) store(at + p, fma(load(at + p), factor, term));
    }
  }
  void check() const { require(state_.isOnes(1e-9), "the limit pass changed its fixed point"); }

 private:
  Vector state_;
};

// So many multiply-adds in registers: the limit of a kernel that waits on arithmetic.
inline void multiply_adds(Index count) {
  using namespace simd;
  constexpr Index kChains = 10;
  const volatile double unknown = 1;  // or the compiler could do the sums itself
  Pack sums[kChains];
  for (Pack& chain : sums) chain = splat(double{unknown});
  for (Index k = count / (kChains * kLanes); k > 0; --k) {
    for (Pack& chain : sums) chain = fma(chain, splat(0.5), splat(0.5));
  }
  double total = 0;
  for (const Pack& chain : sums) total += sum(chain) / (kChains * kLanes);
  require(std::abs(total - 1) < 1e-9, "the limit loop left its fixed point");
}

}  // namespace dopt::bench
