// A dense copy of P on which planned rows are tried out. It takes a few rows at a time, so that
// one pass over the matrix serves them all.
#pragma once

#include "dopt/base/panel_product.hpp"

namespace dopt {

class PlannedCovariance {
 public:
  static constexpr Index kBlock = simd::kPanelWidth;            // rows at once
  using Block = Eigen::Matrix<double, Eigen::Dynamic, kBlock>;  // padded vectors, one a column
  using PerRow = Eigen::Array<double, kBlock, 1>;

  explicit PlannedCovariance(Index size);

  // Padded with zeros, in rows and in columns.
  Matrix& matrix() { return matrix_; }
  const Matrix& matrix() const { return matrix_; }

  // out = P x
  void multiply(const Block& x, Block& out) const;
  // For each x in turn: k = P x, s = noise + xᵀk, P ← P - k kᵀ / s. Returns s, and k in `gains`.
  PerRow learn(const Block& x, double noise, Block& gains);

 private:
  Matrix matrix_;
};

// Copies the next columns to a block, filled up with zeros. Returns how many there are.
inline Index take_block(MatrixView columns, Index first, PlannedCovariance::Block& block) {
  const Index count = std::min(block.cols(), columns.cols() - first);
  block.topLeftCorner(columns.rows(), count) = columns.middleCols(first, count);
  block.rightCols(block.cols() - count).setZero();
  return count;
}

}  // namespace dopt
