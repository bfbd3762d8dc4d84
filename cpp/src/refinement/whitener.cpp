#include "dopt/refinement/whitener.hpp"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "dopt/base/checks.hpp"
#include "dopt/refinement/signals.hpp"

namespace dopt {
namespace {

constexpr Index kAbreast = 4;  // signals, whose recurrences hide each other's latency

}  // namespace

Whitener::Whitener(VectorView numbers, Mask used)
    : numbers_(numbers),
      used_(std::move(used)),
      scale_(used_.size()),
      keep_(used_.size()),
      feed_(used_.size()),
      counted_(used_.size()) {
  if (numbers.size() < 2) fail("a noise needs at least two numbers, got ", numbers.size());
  const double rate = std::exp(numbers[0]);
  const double a = std::exp(-rate);
  const double q = std::exp(numbers[1]);
  const Index needed = numbers.size() > 2 ? numbers.size() : 1;
  double logs = 0;
  double product = 1;  // of the variances that are not yet in the logs
  for (Index trial = 0, t = 0; trial < used_.rows(); ++trial) {
    double p = q / -std::expm1(-2 * rate);
    double known = -1;  // the p of this share and scale, which soon stop changing
    double share = 0;
    double scale = 0;
    for (Index step = 0, unbroken = 0; step < used_.cols(); ++step, ++t) {
      const bool is_used = used_(trial, step);
      if (is_used && std::abs(p - known) > 1e-14 * p) {
        known = p;
        share = 1 / (1 + p);
        scale = std::sqrt(share);
      }
      unbroken = is_used ? unbroken + 1 : 0;
      scale_[t] = is_used ? scale : 0;
      keep_[t] = is_used ? a * share : a;
      feed_[t] = is_used ? a * known * share : 0;
      counted_[t] = unbroken >= needed ? 1 : 0;
      product *= 1 + counted_[t] * known;
      if (product > kLargestValue) logs += std::log(std::exchange(product, 1));
      p = a * (is_used ? feed_[t] : a * p) + q;
    }
    if (t > 0) keep_[t - 1] = feed_[t - 1] = 0;
  }
  count_ = std::max<Index>(static_cast<Index>(counted_.sum()), 1);
  white_share_ = std::exp(-(logs + std::log(product)) / static_cast<double>(count_));
  scale_ /= std::sqrt(white_share_);
}

// Of up to Count signals. If there are fewer, the last one is run more than once.
template <Index Count>
void Whitener::remove_drift(const double* signals, Index count, double* out) const {
  const Index n = scale_.size();
  double x[Count] = {};
  Index starts[Count];
  for (Index k = 0; k < Count; ++k) starts[k] = std::min(k, count - 1) * n;
  const double* scales = scale_.data();
  const double* keeps = keep_.data();
  const double* feeds = feed_.data();
  for (Index t = 0; t < n; ++t) {
    const double scale = scales[t];
    const double keep = keeps[t];
    const double feed = feeds[t];
    double values[Count];
    for (Index k = 0; k < Count; ++k) values[k] = signals[starts[k] + t];
    for (Index k = 0; k < Count; ++k) {
      out[starts[k] + t] = scale * (values[k] - x[k]);
      x[k] = keep * x[k] + feed * values[k];
    }
  }
}

Rows Whitener::whiten(RowsView signals) const {
  check_size("a signal", signals.cols(), scale_.size());
  Rows out = signals;
  whiten(out.data(), out.rows(), out.data());
  return out;
}

void Whitener::whiten(const double* signals, Index count, double* out) const {
  const Index n = scale_.size();
  for (Index k = 0; k < count; k += kAbreast) {
    if (count - k > kAbreast / 2) {
      remove_drift<kAbreast>(signals + k * n, count - k, out + k * n);
    } else {
      remove_drift<kAbreast / 2>(signals + k * n, count - k, out + k * n);
    }
  }
  for (Index k = 0; numbers_.size() > 2 && k < count; ++k, out += n) {
    const std::vector<double> plain(out, out + n);
    for (Index lag = 1; lag <= std::min(numbers_.size() - 2, n); ++lag)
      add_signal(-numbers_[lag + 1], plain.data(), n - lag, out + lag);
#pragma omp simd
    for (Index t = 0; t < n; ++t) out[t] *= counted_.data()[t];
  }
}

Vector Whitener::transposed(VectorView innovations) const {
  const Index n = scale_.size();
  check_size("innovations", innovations.size(), n);
  const Vector counted = innovations.cwiseProduct(counted_);
  Vector out = counted;
  for (Index lag = 1; lag <= std::min(numbers_.size() - 2, n); ++lag)
    add_signal(-numbers_[lag + 1], counted.data() + lag, n - lag, out.data());
  double adjoint = 0;  // of the next forecast
  for (Index t = n - 1; t >= 0; --t) {
    const double scaled = scale_[t] * out[t];
    out[t] = scaled + feed_[t] * adjoint;
    adjoint = keep_[t] * adjoint - scaled;
  }
  return out;
}

}  // namespace dopt
