// Reduces any number of rows Z to an upper triangle R with RᵀR = ZᵀZ, by Householder reflections
// on one cache-sized block at a time. ZᵀZ is never formed, and memory does not grow with the rows.
#pragma once

#include "dopt/base/types.hpp"

namespace dopt {

class RowCompressor {
 public:
  explicit RowCompressor(Index width);

  // Adds the row [x y].
  void add(VectorView x, VectorView y);
  Rows triangle();

 private:
  static constexpr Index kBlockRows = 32;

  void reduce_block();
  template <Index Packs>
  void reflect_strip(const double* v, double head, double scale, Index pivot, Index first);

  Index width_;
  Index filled_ = 0;
  Rows block_;
  Rows triangle_;
};

}  // namespace dopt
