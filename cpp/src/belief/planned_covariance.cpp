#include "dopt/belief/planned_covariance.hpp"

#include <algorithm>

namespace dopt {
namespace {

constexpr Index kBlockWidth = PlannedCovariance::kBlock;

// out[:, r] += Σ_j a[:, j] factor(j, r) for r < kBlockWidth; a and out have `rows` rows.
template <class Factor>
void add_product(const double* a, Index rows, Index cols, Factor factor, double* out) {
  using namespace simd;
  for_each_strip(0, rows, [&](auto packs, Index first) {
    Pack sums[kBlockWidth][packs];
    for (Index r = 0; r < kBlockWidth; ++r) {
      for (Index p = 0; p < packs; ++p) sums[r][p] = load(out + r * rows + first + p * kLanes);
    }
    for (Index j = 0; j < cols; ++j) {
      for (Index r = 0; r < kBlockWidth; ++r) {
        const Pack weight = splat(factor(j, r));
        for (Index p = 0; p < packs; ++p) {
          sums[r][p] = fma(load(a + j * rows + first + p * kLanes), weight, sums[r][p]);
        }
      }
    }
    for (Index r = 0; r < kBlockWidth; ++r) {
      for (Index p = 0; p < packs; ++p) store(out + r * rows + first + p * kLanes, sums[r][p]);
    }
  });
}

}  // namespace

PlannedCovariance::PlannedCovariance(Index size)
    : matrix_(
          Matrix::Zero(simd::padded(simd::round_up(size, kBlock)), simd::round_up(size, kBlock))) {}

void PlannedCovariance::multiply(const Block& x, Block& out) const {
  constexpr Index kColumnsAtOnce = 24;  // as many streams as the prefetcher follows
  const Index rows = matrix_.rows();
  out.setZero();
  for (Index first = 0; first < matrix_.cols(); first += kColumnsAtOnce) {
    const double* factors = x.data() + first;
    add_product(
        matrix_.col(first).data(), rows, std::min(kColumnsAtOnce, matrix_.cols() - first),
        [=](Index j, Index r) { return factors[r * rows + j]; }, out.data());
  }
}

PlannedCovariance::PerRow PlannedCovariance::learn(const Block& x, double noise, Block& gains) {
  const Index rows = matrix_.rows();
  multiply(x, gains);
  PerRow spreads;
  PerRow shrinks;
  for (Index r = 0; r < kBlock; ++r) {
    double* k = gains.col(r).data();
    for (Index earlier = 0; earlier < r; ++earlier) {
      const double* other = gains.col(earlier).data();
      simd::add_scaled(k, shrinks[earlier] * simd::dot(other, x.col(r).data(), rows), other, rows,
                       k);
    }
    spreads[r] = noise + std::max(simd::dot(x.col(r).data(), k, rows), 0.0);
    shrinks[r] = -1 / spreads[r];
  }
  for (Index first = 0; first < matrix_.cols(); first += kBlock) {
    const double* k = gains.data() + first;
    add_product(
        gains.data(), rows, kBlock, [=](Index j, Index r) { return shrinks[j] * k[j * rows + r]; },
        matrix_.col(first).data());
  }
  return spreads;
}

}  // namespace dopt
