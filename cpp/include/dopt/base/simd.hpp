// The widest vector of doubles in this build, through Eigen's portable packet layer.
#pragma once

#include <algorithm>
#include <type_traits>

#include "dopt/base/types.hpp"

namespace dopt::simd {

using Pack = Eigen::internal::packet_traits<double>::type;
inline constexpr Index kLanes = Eigen::internal::packet_traits<double>::size;

constexpr Index round_up(Index size, Index step) { return (size + step - 1) / step * step; }

// Kernels run over whole packs, so their arrays are padded with zeros to this size.
constexpr Index padded(Index size) { return round_up(size, kLanes); }

inline Pack load(const double* from) { return Eigen::internal::ploadu<Pack>(from); }
inline void store(double* to, Pack a) { Eigen::internal::pstoreu(to, a); }
inline Pack splat(double a) { return Eigen::internal::pset1<Pack>(a); }
inline Pack add(Pack a, Pack b) { return Eigen::internal::padd(a, b); }
inline Pack sub(Pack a, Pack b) { return Eigen::internal::psub(a, b); }
inline Pack mul(Pack a, Pack b) { return Eigen::internal::pmul(a, b); }
inline Pack div(Pack a, Pack b) { return Eigen::internal::pdiv(a, b); }
inline Pack fma(Pack a, Pack b, Pack c) { return Eigen::internal::pmadd(a, b, c); }  // a b + c
inline Pack min(Pack a, Pack b) { return Eigen::internal::pmin(a, b); }
inline Pack max(Pack a, Pack b) { return Eigen::internal::pmax(a, b); }
inline Pack exp(Pack a) { return Eigen::internal::pexp(a); }
inline double sum(Pack a) { return Eigen::internal::predux(a); }
inline double largest(Pack a) { return Eigen::internal::predux_max(a); }

// a < b ? yes : no
inline Pack if_less(Pack a, Pack b, Pack yes, Pack no) {
  return Eigen::internal::pselect(Eigen::internal::pcmp_lt(a, b), yes, no);
}

// aᵀb, over padded arrays.
inline double dot(const double* a, const double* b, Index size) {
  Pack total = splat(0);
  for (Index i = 0; i < size; i += kLanes) total = fma(load(a + i), load(b + i), total);
  return sum(total);
}

// out = base + factor a, over padded arrays; out may be base.
inline void add_scaled(const double* base, double factor, const double* a, Index size,
                       double* out) {
  const Pack f = splat(factor);
  for (Index i = 0; i < size; i += kLanes) store(out + i, fma(f, load(a + i), load(base + i)));
}

// Covers [first, end) with strips of up to four packs, which a kernel can hold in registers.
// visit(packs, start) gets the number of packs as a compile-time constant.
template <class Visit>
EIGEN_ALWAYS_INLINE void for_each_strip(Index first, Index end, Visit visit) {
  for (; first + 3 * kLanes < end; first += 4 * kLanes) {
    visit(std::integral_constant<Index, 4>(), first);
  }
  if (first + 2 * kLanes < end) {
    visit(std::integral_constant<Index, 3>(), first);
  } else if (first + kLanes < end) {
    visit(std::integral_constant<Index, 2>(), first);
  } else if (first < end) {
    visit(std::integral_constant<Index, 1>(), first);
  }
}

// One strip of `multiply`: Packs × kLanes rows, with even and odd columns summed apart to keep
// the multiply-add units busy.
template <Index Packs>
inline void multiply_strip(const double* a, Index stride, Index cols, const double* x,
                           double* out) {
  Pack even[Packs];
  Pack odd[Packs];
  for (Index p = 0; p < Packs; ++p) even[p] = odd[p] = splat(0);
  Index j = 0;
  for (; j + 1 < cols; j += 2, a += 2 * stride) {
    for (Index p = 0; p < Packs; ++p) {
      even[p] = fma(load(a + p * kLanes), splat(x[j]), even[p]);
      odd[p] = fma(load(a + stride + p * kLanes), splat(x[j + 1]), odd[p]);
    }
  }
  if (j < cols) {
    for (Index p = 0; p < Packs; ++p) even[p] = fma(load(a + p * kLanes), splat(x[j]), even[p]);
  }
  for (Index p = 0; p < Packs; ++p) store(out + p * kLanes, add(even[p], odd[p]));
}

// out = A x for a column-major A with padded rows; out must not overlap x. At the sizes of a
// closed loop, a general matrix-vector product spends longer on set-up than this does in all.
inline void multiply(const double* a, Index stride, Index rows, Index cols, const double* x,
                     double* out) {
  if (rows > 64 && cols > 64) {  // strips across so many long columns would thrash the caches
    using Strided = Eigen::Map<const Matrix, 0, Eigen::OuterStride<>>;
    Eigen::Map<Vector>(out, padded(rows)).noalias() =
        Strided(a, padded(rows), cols, stride) * Eigen::Map<const Vector>(x, cols);
    return;
  }
  for_each_strip(0, rows, [&](auto packs, Index first) {
    multiply_strip<packs>(a + first, stride, cols, x, out + first);
  });
}

inline void multiply(const Matrix& a, const double* x, double* out) {
  multiply(a.data(), a.rows(), a.rows(), a.cols(), x, out);
}

}  // namespace dopt::simd
