#include "dopt/base/cholesky.hpp"

#include <cmath>

#include "dopt/base/checks.hpp"
#include "dopt/base/simd.hpp"

namespace dopt {
namespace {

// Subtracts L[:, :j] L[j, :j]ᵀ from Packs × kLanes rows of column j, from row `first` on.
template <Index Packs>
void eliminate_strip(double* a, Index stride, Index j, Index first) {
  using namespace simd;
  double* column = a + j * stride + first;
  Pack left[Packs];
  for (Index p = 0; p < Packs; ++p) left[p] = load(column + p * kLanes);
  for (const double* done = a; done < a + j * stride; done += stride) {
    const Pack factor = splat(-done[j]);
    for (Index p = 0; p < Packs; ++p)
      left[p] = fma(load(done + first + p * kLanes), factor, left[p]);
  }
  for (Index p = 0; p < Packs; ++p) store(column + p * kLanes, left[p]);
}

// A small solve waits on its chain of dependent steps. Taken in this order, each row needs the one
// before only for its last term, and no division is in the chain.
constexpr Index kMostRowsInOrder = 40;

template <class Lower, class Values>
void substitute(const Lower& l, Values v) {
  for (Index i = 0; i < v.size(); ++i) {
    double rest = v[i];
    for (Index j = 0; j < i; ++j) rest -= l(i, j) * v[j];
    v[i] = rest * (1 / l(i, i));
  }
}

}  // namespace

Matrix padded_square(Index size) { return Matrix::Zero(simd::padded(size), size); }

Index cholesky(MatrixRef padded, Index n, double tolerance) {
  using namespace simd;
  eigen_assert(padded.rows() >= simd::padded(n));
  for (Index j = 0; j < n; ++j) {
    double* column = padded.col(j).data();
    const double diagonal = column[j];
    const Index top = j / kLanes * kLanes;
    for_each_strip(top, n, [&](auto packs, Index first) {
      eliminate_strip<packs>(padded.data(), padded.outerStride(), j, first);
    });
    const double pivot = column[j];
    if (!(pivot > tolerance * diagonal && pivot > 0)) return j;
    const Pack scale = splat(std::sqrt(pivot) * (1 / pivot));  // the two run side by side
    for (Index i = top; i < n; i += kLanes) store(column + i, mul(load(column + i), scale));
  }
  return n;
}

Matrix cholesky_of(MatrixView a) {
  const Index n = a.rows();
  Matrix factor = padded_square(n);
  factor.topRows(n) = a;
  const Index finished = cholesky(factor, n);
  return factor.topLeftCorner(n, finished).triangularView<Eigen::Lower>();
}

Matrix checked_cholesky(const char* name, MatrixView a) {
  Matrix factor = cholesky_of(a);
  if (factor.cols() < a.rows()) {
    fail(name, " must be positive definite, got a pivot of zero or less at index ", factor.cols());
  }
  return factor;
}

void square_upper(MatrixRef g) {
  const Index n = g.rows();
  for (Index j = 0; j < n; ++j) {
    auto column = g.col(j).head(j + 1);
    const double diagonal = column[j];
    column *= diagonal;
    column.noalias() += g.topRightCorner(j + 1, n - j - 1) * g.row(j).tail(n - j - 1).transpose();
  }
  for (Index j = 0; j < n; ++j) {
    for (Index i = j + 1; i < n; ++i) g(i, j) = g(j, i);
  }
}

void solve_lower(MatrixView l, VectorRef v) {
  if (v.size() <= kMostRowsInOrder) {
    substitute(l, v);
  } else {
    l.triangularView<Eigen::Lower>().solveInPlace(v);
  }
}

void solve_lower_transposed(MatrixView l, VectorRef v) {
  if (v.size() <= kMostRowsInOrder) {
    substitute(l.transpose().reverse(), v.reverse());
  } else {
    l.transpose().triangularView<Eigen::Upper>().solveInPlace(v);
  }
}

}  // namespace dopt
