// Recorded signals, one a row. A row holds its trials end to end, each padded to the same steps.
#pragma once

#include <complex>

#include "dopt/base/simd.hpp"

namespace dopt {

using Complex = std::complex<double>;

inline constexpr double kAboveSubnormal = 1e-100;  // a decay stops here, before its square is slow

// y[t] = pole y[t-1] + drive(t), from rest. An unstable pole is run backward in time, where it is
// stable. That differs from the forward run by a free response alone, and stays bounded.
template <class Scalar, class Drive, class Store>
void run_pole(Scalar pole, Index steps, Drive drive, Store store) {
  Scalar y = 0;
  if (std::abs(pole) <= 1) {
    for (Index t = 0; t < steps; ++t) store(t, y = pole * y + (drive(t) + kAboveSubnormal));
    return;
  }
  const Scalar inverse = 1.0 / pole;
  for (Index t = steps - 1; t >= 0; --t) {
    store(t, y);
    y = inverse * (y - drive(t) + kAboveSubnormal);
  }
}

// Of 1 / (1 - pole/z) to each trial. For a complex pole, the imaginary parts follow the real ones.
Rows mode_responses(Complex pole, RowsView signals, Index steps);

inline double* row(Rows& signals, Index k) { return signals.data() + k * signals.cols(); }
inline const double* row(const Rows& signals, Index k) {
  return signals.data() + k * signals.cols();
}

inline double inner_product(const double* a, const double* b, Index size) {
  using namespace simd;
  Pack even = splat(0);
  Pack odd = even;
  Index t = 0;
  for (; t + 2 * kLanes <= size; t += 2 * kLanes) {
    even = fma(load(a + t), load(b + t), even);
    odd = fma(load(a + t + kLanes), load(b + t + kLanes), odd);
  }
  double total = sum(add(even, odd));
  for (; t < size; ++t) total += a[t] * b[t];
  return total;
}

// out += factor × signal
inline void add_signal(double factor, const double* signal, Index size, double* out) {
  if (factor == 0) return;
#pragma omp simd
  for (Index t = 0; t < size; ++t) out[t] += factor * signal[t];
}

// For a product of a signal with itself, so that rounding leaves no least squares singular.
inline double ridge_of(double square) { return 1e-12 * square + 1e-150; }

// a bᵀ, in a matrix with padded columns. If a is b, only the lower triangle counts.
Matrix products(const Rows& a, const Rows& b);

// What a plant is fitted to, as in record.py.
struct PlantRecord {
  Rows inputs;
  Rows before;  // each input's level before each trial
  Rows outputs;
  Vector lengths;          // of the trials
  Vector counts;           // of each output's readings
  Vector least_variances;  // of each output's noise
  Index skipped;
  bool starts_free;
  bool has_offset;
  bool knows_noise;

  Index trials() const { return lengths.size(); }
  Index size() const { return inputs.cols(); }
  Index steps() const { return size() / trials(); }

  // An input less its level before each trial, so many steps late.
  Rows moves(Index source, Index delay) const;
  // Adds that level, times a gain.
  void add_level(Index source, double gain, double* out) const;
};

}  // namespace dopt
