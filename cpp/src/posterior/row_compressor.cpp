#include "dopt/posterior/row_compressor.hpp"

#include <cmath>

#include "dopt/base/checks.hpp"
#include "dopt/base/simd.hpp"

namespace dopt {

// An odd number of cache lines per row spreads a column over all the cache's sets.
RowCompressor::RowCompressor(Index width)
    : width_(width),
      block_(Rows::Zero(kBlockRows, simd::round_up(width, 8) | 8)),
      triangle_(Rows::Zero(width, block_.cols())) {}

void RowCompressor::add(VectorView x, VectorView y) {
  check_size("each row", x.size() + y.size(), width_);
  std::copy_n(y.data(), y.size(), std::copy_n(x.data(), x.size(), block_.row(filled_).data()));
  if (++filled_ == kBlockRows) reduce_block();
}

Rows RowCompressor::triangle() {
  reduce_block();
  return triangle_.leftCols(width_);
}

// Applies I - scale h hᵀ, with h = [head; v], to columns of [row `pivot` of the triangle; block].
template <Index Packs>
void RowCompressor::reflect_strip(const double* v, double head, double scale, Index pivot,
                                  Index first) {
  using namespace simd;
  const Index stride = block_.cols();
  double* top = &triangle_(pivot, first);
  double* block = &block_(0, first);
  Pack steps[Packs];
  double products[Packs * kLanes];
  multiply_strip<Packs>(block, stride, kBlockRows, v, products);
  for (Index p = 0; p < Packs; ++p) {
    const Pack old = load(top + p * kLanes);
    steps[p] = mul(splat(-scale), fma(splat(head), old, load(products + p * kLanes)));
    store(top + p * kLanes, fma(splat(head), steps[p], old));
  }
  for (Index i = 0; i < kBlockRows; ++i, block += stride) {
    const Pack factor = splat(v[i]);
    for (Index p = 0; p < Packs; ++p) {
      store(block + p * kLanes, fma(factor, steps[p], load(block + p * kLanes)));
    }
  }
}

// Each column of the block is reflected into the triangle's diagonal, which leaves it zero.
void RowCompressor::reduce_block() {
  using simd::kLanes;
  constexpr double kNegligible = 1e-290;  // squares below this are losing digits to underflow
  for (Index j = 0; j < width_; ++j) {
    const Eigen::Matrix<double, kBlockRows, 1> v = block_.col(j);
    const double square = v.squaredNorm();
    if (square < kNegligible) {
      block_.col(j).setZero();
      continue;
    }
    const double diagonal = triangle_(j, j);
    const double length = std::copysign(std::sqrt(diagonal * diagonal + square), diagonal);
    const double head = diagonal + length;
    const double scale = 1 / (length * head);
    simd::for_each_strip((j + 1) / kLanes * kLanes, width_, [&](auto packs, Index first) {
      reflect_strip<packs>(v.data(), head, scale, j, first);
    });
    triangle_(j, j) = -length;
    block_.col(j).setZero();
  }
  filled_ = 0;
}

}  // namespace dopt
