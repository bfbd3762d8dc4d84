#include "dopt/refinement/signals.hpp"

#include <algorithm>

#include "dopt/base/checks.hpp"

namespace dopt {
namespace {

constexpr Index kRowsAtOnce = 3;  // their sums and operands fill the sixteen registers of AVX2
constexpr Index kStepsInCache = 512;

// out[i.., j..] += a[i.., first:end] b[j.., first:end]ᵀ
void add_tile(const Rows& a, Index i, const Rows& b, Index j, Index first, Index end, Matrix& out) {
  using namespace simd;
  const double* left[kRowsAtOnce];
  const double* right[kRowsAtOnce];
  Pack sums[kRowsAtOnce][kRowsAtOnce] = {};
  for (Index k = 0; k < kRowsAtOnce; ++k) {
    left[k] = row(a, std::min(i + k, a.rows() - 1));
    right[k] = row(b, std::min(j + k, b.rows() - 1));
  }
  Index t = first;
  for (; t + kLanes <= end; t += kLanes) {
    for (Index p = 0; p < kRowsAtOnce; ++p) {
      for (Index q = 0; q < kRowsAtOnce; ++q)
        sums[p][q] = fma(load(left[p] + t), load(right[q] + t), sums[p][q]);
    }
  }
  double totals[kRowsAtOnce][kRowsAtOnce];
  for (Index p = 0; p < kRowsAtOnce; ++p) {
    for (Index q = 0; q < kRowsAtOnce; ++q) totals[p][q] = sum(sums[p][q]);
  }
  for (Index p = 0; p < std::min(kRowsAtOnce, a.rows() - i); ++p) {
    for (Index q = 0; q < std::min(kRowsAtOnce, b.rows() - j); ++q) {
      for (Index rest = t; rest < end; ++rest) totals[p][q] += left[p][rest] * right[q][rest];
      out(i + p, j + q) += totals[p][q];
    }
  }
}

}  // namespace

Rows mode_responses(Complex pole, RowsView signals, Index steps) {
  if (steps < 1 || signals.cols() % steps != 0) fail("signals must hold whole trials");
  const Index count = signals.rows();
  Rows out((pole.imag() == 0 ? 1 : 2) * count, signals.cols());
  for (Index i = 0; i < count; ++i) {
    for (Index first = 0; first < out.cols(); first += steps) {
      const auto drive = [&](Index t) { return signals(i, first + t); };
      if (pole.imag() == 0) {
        run_pole(pole.real(), steps, drive, [&](Index t, double y) { out(i, first + t) = y; });
        continue;
      }
      run_pole(pole, steps, drive, [&](Index t, Complex y) {
        out(i, first + t) = y.real();
        out(count + i, first + t) = y.imag();
      });
    }
  }
  return out;
}

// A general product would spend longer on packing a few long rows than this does in all.
Matrix products(const Rows& a, const Rows& b) {
  Matrix out = Matrix::Zero(simd::padded(a.rows()), b.rows());
  for (Index first = 0; first < a.cols(); first += kStepsInCache) {
    const Index end = std::min(first + kStepsInCache, a.cols());
    for (Index j = 0; j < b.rows(); j += kRowsAtOnce) {
      for (Index i = &a == &b ? j : 0; i < a.rows(); i += kRowsAtOnce)
        add_tile(a, i, b, j, first, end, out);
    }
  }
  return out;
}

Rows PlantRecord::moves(Index source, Index delay) const {
  if (source < 0 || source >= inputs.rows() || delay < 0) fail("there is no input ", source);
  const Index n = steps();
  Rows late(1, size());
  delay = std::min(delay, n);
  for (Index trial = 0; trial < trials(); ++trial) {
    const double* u = row(inputs, source) + trial * n;
    const double level = before(source, trial);
    double* out = late.data() + trial * n;
    std::fill_n(out, delay, starts_free ? u[0] : 0);  // it most likely had that value already
#pragma omp simd
    for (Index t = delay; t < n; ++t) out[t] = u[t - delay] - level;
  }
  return late;
}

void PlantRecord::add_level(Index source, double gain, double* out) const {
  const Index n = steps();
  for (Index trial = 0; trial < trials(); ++trial, out += n) {
    const double level = gain * before(source, trial);
#pragma omp simd
    for (Index t = 0; t < n; ++t) out[t] += level;
  }
}

}  // namespace dopt
