#include "dopt/base/cholesky.hpp"

#include <cmath>

#include "dopt/base/checks.hpp"
#include "dopt/base/simd.hpp"

namespace dopt {
namespace {

// out += sign A x for Packs × kLanes rows that end at `end`, of which only those from `begin` on
// are written. Reading whole packs back from the end needs neither padding nor a scalar tail.
template <Index Packs>
void accumulate_strip(const double* a, Index stride, Index cols, const double* x, double sign,
                      Index begin, Index end, double* out) {
  using namespace simd;
  const Index first = end - Packs * kLanes;
  Pack total[Packs];
  for (Index p = 0; p < Packs; ++p) total[p] = splat(0);
  for (Index j = 0; j < cols; ++j) {
    const Pack factor = splat(x[j * stride]);
    for (Index p = 0; p < Packs; ++p) {
      total[p] = fma(load(a + j * stride + first + p * kLanes), factor, total[p]);
    }
  }
  static constexpr double kLane[] = {0, 1, 2, 3, 4, 5, 6, 7};
  for (Index p = 0; p < Packs; ++p) {
    double* target = out + first + p * kLanes;
    const Pack skipped = splat(static_cast<double>(begin - first - p * kLanes));
    const Pack old = load(target);
    store(target, if_less(load(kLane), skipped, old, fma(splat(sign), total[p], old)));
  }
}

// out[begin:end] += sign A[begin:end, :] x, where x is a row of A's matrix and so has its stride.
void accumulate(const double* a, Index stride, Index cols, const double* x, double sign,
                Index begin, Index end, double* out) {
  using simd::kLanes;
  for (; end - begin > 2 * kLanes && end >= 4 * kLanes; end -= 4 * kLanes) {
    accumulate_strip<4>(a, stride, cols, x, sign, begin, end, out);
  }
  for (; end - begin > kLanes && end >= 2 * kLanes; end -= 2 * kLanes) {
    accumulate_strip<2>(a, stride, cols, x, sign, begin, end, out);
  }
  for (; end > begin && end >= kLanes; end -= kLanes) {
    accumulate_strip<1>(a, stride, cols, x, sign, begin, end, out);
  }
  for (Index i = begin; i < end; ++i) {
    double total = 0;
    for (Index j = 0; j < cols; ++j) total += a[j * stride + i] * x[j * stride];
    out[i] += sign * total;
  }
}

}  // namespace

Index cholesky(MatrixRef a, double tolerance) {
  const Index n = a.rows();
  for (Index j = 0; j < n; ++j) {
    double* column = a.col(j).data();
    const double diagonal = column[j];
    accumulate(a.data(), a.outerStride(), j, a.data() + j, -1, j, n, column);
    if (!(column[j] > tolerance * diagonal && column[j] > 0)) return j;
    const double scale = 1 / std::sqrt(column[j]);
    for (Index i = j; i < n; ++i) column[i] *= scale;
  }
  return n;
}

void square_upper(MatrixRef g) {
  const Index n = g.rows();
  for (Index j = 0; j < n; ++j) {
    double* column = g.col(j).data();
    const double diagonal = column[j];
    for (Index i = 0; i <= j; ++i) column[i] *= diagonal;
    if (j + 1 == n) break;
    const double* right = g.col(j + 1).data();
    accumulate(right, g.outerStride(), n - j - 1, right + j, 1, 0, j + 1, column);
  }
  for (Index j = 0; j < n; ++j) {
    for (Index i = j + 1; i < n; ++i) g(i, j) = g(j, i);
  }
}

void solve_lower(MatrixView l, VectorRef v) {
  if (v.size() > 0) l.triangularView<Eigen::Lower>().solveInPlace(v);
}

void solve_lower_transposed(MatrixView l, VectorRef v) {
  if (v.size() > 0) l.transpose().triangularView<Eigen::Upper>().solveInPlace(v);
}

Matrix checked_cholesky(const char* name, MatrixView a) {
  Matrix factor = a;
  const Index finished = cholesky(factor);
  if (finished < a.rows()) {
    fail(name, " must be positive definite, got a pivot of ", factor(finished, finished),
         " at index ", finished);
  }
  return factor.triangularView<Eigen::Lower>();
}

}  // namespace dopt
