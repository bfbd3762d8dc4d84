#include "dopt/refinement/whitener.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "dopt/base/checks.hpp"

namespace dopt {
namespace {

constexpr Index kAbreast = 4;     // signals, whose recurrences hide each other's latency
constexpr double kRidge = 1e-12;  // relative, so that rounding leaves no trial's states singular

}  // namespace

Whitener::Whitener(VectorView numbers, const Eigen::Ref<const Mask>& used)
    : scale_(used.size()), keep_(used.size()), feed_(used.size()), counted_(used.size()) {
  if (numbers.size() < 2) fail("a noise needs at least two numbers, got ", numbers.size());
  colours_ = numbers.tail(numbers.size() - 2);
  const double rate = std::exp(numbers[0]);
  const double a = std::exp(-rate);
  const double q = std::exp(numbers[1]);
  const Index needed = colours_.size() > 0 ? colours_.size() + 2 : 1;
  double logs = 0;
  double product = 1;  // of the variances that are not yet in the logs
  for (Index trial = 0, t = 0; trial < used.rows(); ++trial) {
    double p = q / -std::expm1(-2 * rate);
    double known = -1;  // the p of this share and scale, which soon stop changing
    double share = 0;
    double scale = 0;
    for (Index step = 0, unbroken = 0; step < used.cols(); ++step, ++t) {
      const bool is_used = used(trial, step);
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

template <Index Count>
void Whitener::remove_drift(RowsView signals, Index first, Rows& out) const {
  std::array<double, Count> x{};
  for (Index t = 0; t < out.cols(); ++t) {
    const double scale = scale_[t];
    const double keep = keep_[t];
    const double feed = feed_[t];
    for (Index k = 0; k < Count; ++k) {
      const double value = signals(first + k, t);
      out(first + k, t) = scale * (value - x.data()[k]);
      x.data()[k] = keep * x.data()[k] + feed * value;
    }
  }
}

Rows Whitener::whiten(RowsView signals) const {
  const Index n = scale_.size();
  check_size("a signal", signals.cols(), n);
  Rows out(signals.rows(), n);
  Index k = 0;
  for (; k + kAbreast <= out.rows(); k += kAbreast) remove_drift<kAbreast>(signals, k, out);
  for (; k < out.rows(); ++k) remove_drift<1>(signals, k, out);
  if (colours_.size() == 0) return out;
  Eigen::RowVectorXd first(n);
  for (auto row : out.rowwise()) {
    first = row;
    for (Index lag = 1; lag <= std::min(colours_.size(), n); ++lag)
      row.tail(n - lag) -= colours_[lag - 1] * first.head(n - lag);
    row.array() *= counted_.transpose().array();
  }
  return out;
}

Vector Whitener::transposed(VectorView innovations) const {
  const Index n = scale_.size();
  check_size("innovations", innovations.size(), n);
  const Vector counted = innovations.cwiseProduct(counted_);
  Vector out = counted;
  for (Index lag = 1; lag <= std::min(colours_.size(), n); ++lag)
    out.head(n - lag) -= colours_[lag - 1] * counted.tail(n - lag);
  double adjoint = 0;  // of the next forecast
  for (Index t = n - 1; t >= 0; --t) {
    const double scaled = scale_[t] * out[t];
    out[t] = scaled + feed_[t] * adjoint;
    adjoint = keep_[t] * adjoint - scaled;
  }
  return out;
}

// By Gram and Schmidt: free = R basis, with R lower triangular and a unit diagonal.
Rows remove_states(RowsView free, Index steps, Eigen::Ref<Rows> signals) {
  check_size("a signal", signals.cols(), free.cols());
  if (steps < 1 || free.cols() % steps != 0) fail("signals must hold whole trials");
  const Index order = free.rows();
  const Index trials = free.cols() / steps;
  Rows states(order * trials, signals.rows());
  Rows basis(order, steps);
  Matrix overlaps(order, order);
  Vector inverse_squares(order);
  Vector along(order);
  const auto reduce = [&](auto&& row, Index count) {
    for (Index k = 0; k < count; ++k) {
      along[k] = inverse_squares[k] * basis.row(k).dot(row);
      row -= along[k] * basis.row(k);
    }
  };
  for (Index trial = 0; trial < trials; ++trial) {
    basis = free.middleCols(trial * steps, steps);
    for (Index k = 0; k < order; ++k) {
      const double ridge = kRidge * basis.row(k).squaredNorm() + 1e-150;
      reduce(basis.row(k), k);
      overlaps.col(k).head(k) = along.head(k);
      inverse_squares[k] = 1 / (basis.row(k).squaredNorm() + ridge);
    }
    for (Index i = 0; i < signals.rows(); ++i) {
      reduce(signals.row(i).segment(trial * steps, steps), order);
      for (Index k = order - 1; k >= 0; --k) {
        states(k * trials + trial, i) = along[k];
        along.head(k) -= along[k] * overlaps.col(k).head(k);
      }
    }
  }
  return states;
}

}  // namespace dopt
