// Products of a padded matrix with a few columns. Unlike a general product, they copy nothing
// first, so they are quick at the sizes of a closed loop, and never allocate.
#pragma once

#include <algorithm>

#include "dopt/base/simd.hpp"

namespace dopt::simd {

inline constexpr Index kPanelWidth = 4;      // columns of a product whose sums fit in the registers
inline constexpr Index kColumnsAtOnce = 24;  // as many streams as the prefetcher follows

// A matrix in place, whose entry (i, j) is at data[i down + j across].
template <class Number>
struct Strided {
  Number* data;
  Index across;
  Index down = 1;

  Number* at(Index i, Index j) const { return data + i * down + j * across; }
  Strided from(Index i, Index j) const { return {at(i, j), across, down}; }
  Strided transposed() const { return {data, down, across}; }
};
using Operand = Strided<const double>;
using Sums = Strided<double>;

template <Index Packs>
EIGEN_ALWAYS_INLINE void add_panel_strip(Operand a, Operand b, Index inner, Sums out) {
  Pack sums[kPanelWidth][Packs];
  for (Index r = 0; r < kPanelWidth; ++r) {
    for (Index p = 0; p < Packs; ++p) sums[r][p] = load(out.at(0, r) + p * kLanes);
  }
  for (Index j = 0; j < inner; ++j) {
    for (Index r = 0; r < kPanelWidth; ++r) {
      const Pack factor = splat(*b.at(j, r));
      for (Index p = 0; p < Packs; ++p)
        sums[r][p] = fma(load(a.at(0, j) + p * kLanes), factor, sums[r][p]);
    }
  }
  for (Index r = 0; r < kPanelWidth; ++r) {
    for (Index p = 0; p < Packs; ++p) store(out.at(0, r) + p * kLanes, sums[r][p]);
  }
}

// out += A B, where A is rows × inner, in contiguous columns of whole packs, and out has
// kPanelWidth columns. Four packs go as two and two, since a strip of one would wait on its sums.
EIGEN_ALWAYS_INLINE void add_panel(Operand a, Operand b, Index rows, Index inner, Sums out) {
  for (Index i = 0; i < rows;) {
    const Index packs = (rows - i) / kLanes;
    if (packs == 1) {
      add_panel_strip<1>(a.from(i, 0), b, inner, out.from(i, 0));
      i += kLanes;
    } else if (packs == 2 || packs == 4) {
      add_panel_strip<2>(a.from(i, 0), b, inner, out.from(i, 0));
      i += 2 * kLanes;
    } else {
      add_panel_strip<3>(a.from(i, 0), b, inner, out.from(i, 0));
      i += 3 * kLanes;
    }
  }
}

// The same for a long A, and for `cols` columns, which are whole panels.
void add_panels(Operand a, Operand b, Index rows, Index inner, Index cols, Sums out);

}  // namespace dopt::simd
