#include "dopt/belief/planned_covariance.hpp"

#include <algorithm>

namespace dopt {
namespace {

constexpr Index kBlockWidth = PlannedCovariance::kBlock;
constexpr Index kColumnsAtOnce = 24;  // as many streams as the prefetcher follows

// Packs × kLanes rows of `add_product`, whose sums stay in registers.
template <Index Packs>
EIGEN_ALWAYS_INLINE void add_product_strip(const double* a, Index rows, Index cols,
                                           const double* factors, Index stride, double* out) {
  using namespace simd;
  Pack sums[kBlockWidth][Packs];
  for (Index r = 0; r < kBlockWidth; ++r) {
    for (Index p = 0; p < Packs; ++p) sums[r][p] = load(out + r * rows + p * kLanes);
  }
  for (Index j = 0; j < cols; ++j, a += rows) {
    for (Index r = 0; r < kBlockWidth; ++r) {
      const Pack weight = splat(factors[r * stride + j]);
      for (Index p = 0; p < Packs; ++p) sums[r][p] = fma(load(a + p * kLanes), weight, sums[r][p]);
    }
  }
  for (Index r = 0; r < kBlockWidth; ++r) {
    for (Index p = 0; p < Packs; ++p) store(out + r * rows + p * kLanes, sums[r][p]);
  }
}

// out[:, r] += Σ_j a[:, j] factors[r stride + j] for r < kBlockWidth; a and out have `rows` rows.
// Four packs go as two and two, since a strip of one would wait on its own sums.
EIGEN_ALWAYS_INLINE void add_product(const double* a, Index rows, Index cols, const double* factors,
                                     Index stride, double* out) {
  for (Index i = 0; i < rows;) {
    const Index packs = (rows - i) / simd::kLanes;
    if (packs == 1) {
      add_product_strip<1>(a + i, rows, cols, factors, stride, out + i);
      i += simd::kLanes;
    } else if (packs == 2 || packs == 4) {
      add_product_strip<2>(a + i, rows, cols, factors, stride, out + i);
      i += 2 * simd::kLanes;
    } else {
      add_product_strip<3>(a + i, rows, cols, factors, stride, out + i);
      i += 3 * simd::kLanes;
    }
  }
}

}  // namespace

PlannedCovariance::PlannedCovariance(Index size)
    : matrix_(
          Matrix::Zero(simd::padded(simd::round_up(size, kBlock)), simd::round_up(size, kBlock))) {}

void PlannedCovariance::multiply(const Block& x, Block& out) const {
  const Index rows = matrix_.rows();
  out.setZero();
  for (Index first = 0; first < matrix_.cols(); first += kColumnsAtOnce) {
    add_product(matrix_.col(first).data(), rows, std::min(kColumnsAtOnce, matrix_.cols() - first),
                x.data() + first, rows, out.data());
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
    const Eigen::Matrix<double, kBlock, kBlock> factors =
        shrinks.matrix().asDiagonal() * gains.middleRows<kBlock>(first).transpose();
    add_product(gains.data(), rows, kBlock, factors.data(), kBlock, matrix_.col(first).data());
  }
  return spreads;
}

}  // namespace dopt
