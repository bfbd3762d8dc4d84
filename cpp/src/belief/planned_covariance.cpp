#include "dopt/belief/planned_covariance.hpp"

#include <algorithm>

namespace dopt {

PlannedCovariance::PlannedCovariance(Index size)
    : matrix_(
          Matrix::Zero(simd::padded(simd::round_up(size, kBlock)), simd::round_up(size, kBlock))) {}

void PlannedCovariance::multiply(const Block& x, Block& out) const {
  const Index rows = matrix_.rows();
  out.setZero();
  simd::add_panels({matrix_.data(), rows}, {x.data(), rows}, rows, matrix_.cols(), kBlock,
                   {out.data(), rows});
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
    simd::add_panel({gains.data(), rows}, {factors.data(), kBlock}, rows, kBlock,
                    {matrix_.col(first).data(), rows});
  }
  return spreads;
}

}  // namespace dopt
