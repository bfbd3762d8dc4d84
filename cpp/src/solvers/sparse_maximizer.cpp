#include "dopt/solvers/sparse_maximizer.hpp"

#include <algorithm>
#include <functional>
#include <numeric>

namespace dopt {
namespace {

// A search is worth a long wait only where it can be expected to finish.
std::int64_t default_subset_budget(Index size, Index max_active) {
  double subsets = 1;
  for (Index k = 0; k < std::min(max_active, size / 2); ++k) {
    subsets *= static_cast<double>(size - k) / static_cast<double>(k + 1);
  }
  return subsets < 1e8 ? std::int64_t{1} << 24 : std::int64_t{1} << 14;
}

}  // namespace

SparseMaximizer::SparseMaximizer(Index size, Index max_active)
    : max_active_(max_active),
      order_(size),
      pairs_(size, size),
      partners_(max_active, size),
      gains_(size),
      on_(size),
      best_on_(size),
      scratch_(size) {}

void SparseMaximizer::solve(const Quadratic& quadratic, VectorView upper, const Effort& effort,
                            Solution& solution) {
  const Index n = quadratic.size();
  Meter meter(effort, default_subset_budget(n, max_active_));
  assign(quadratic, upper);
  const double bound = most_gain(0, max_active_);
  improve_by_swaps(meter);
  for (Index i = 0; i < n; ++i) {
    if (on_[i] != 0) toggle(i);
  }
  const bool proved = bound <= best_value_ + tolerance_ || branch(0, max_active_, meter);
  for (Index i = 0; i < n; ++i) solution.u[order_[i]] = best_on_[i] * upper[order_[i]];
  solution.conclude(quadratic.at(solution.u), proved ? 0 : bound - best_value_ + tolerance_);
}

void SparseMaximizer::assign(const Quadratic& quadratic, VectorView upper) {
  const Index n = quadratic.size();
  scratch_ = upper.cwiseProduct(quadratic.h.diagonal().cwiseProduct(upper) + 2 * quadratic.b);
  std::iota(order_.begin(), order_.end(), 0);
  std::sort(order_.begin(), order_.end(), [this](Index a, Index b) {
    return std::pair(-scratch_[a], a) < std::pair(-scratch_[b], b);
  });
  for (Index i = 0; i < n; ++i) gains_[i] = scratch_[order_[i]];
  for (Index j = 0; j < n; ++j) {
    const double* h = quadratic.h.col(order_[j]).data();
    for (Index i = 0; i < n; ++i) pairs_(i, j) = upper[order_[i]] * h[order_[i]] * upper[order_[j]];
    pairs_(j, j) = 0;
    scratch_ = pairs_.col(j).cwiseMax(0);
    double* first = scratch_.data();
    std::partial_sort(first, first + max_active_ - 1, first + n, std::greater<>());
    partners_(0, j) = 0;
    std::partial_sum(first, first + max_active_ - 1, partners_.col(j).data() + 1);
  }
  on_.setZero();
  best_on_.setZero();
  value_ = best_value_ = 0;
  tolerance_ = 1e-13 * most_gain(0, max_active_);
}

void SparseMaximizer::toggle(Index channel) {
  const double sign = on_[channel] != 0 ? -1 : 1;
  value_ += sign * gains_[channel];
  on_[channel] += sign;
  gains_ += 2 * sign * pairs_.col(channel);
}

void SparseMaximizer::keep_if_best() {
  if (value_ <= best_value_ + tolerance_) return;
  best_value_ = value_;
  best_on_ = on_;
}

// Fills the set greedily, then takes each member out in turn and puts the best channel in.
void SparseMaximizer::improve_by_swaps(const Meter& meter) {
  constexpr Index kMostRounds = 16;
  const auto add_best = [this] {
    Index channel = 0;
    if ((on_.array() == 0).select(gains_, 0).maxCoeff(&channel) > 0) toggle(channel);
  };
  for (Index round = 0; round < kMostRounds; ++round) {
    for (auto count = static_cast<Index>(on_.sum()); count < max_active_; ++count) add_best();
    for (Index i = 0; i < on_.size(); ++i) {
      if (on_[i] == 0) continue;
      toggle(i);
      add_best();
    }
    if (value_ <= best_value_ + tolerance_) return;
    keep_if_best();
    if (!meter.in_time()) return;
  }
}

// No `count` channels from `first` on add more than this: each is given its best partners.
double SparseMaximizer::most_gain(Index first, Index count) {
  const Index n = gains_.size() - first;
  auto hopes = scratch_.head(n);
  hopes = (gains_.tail(n) + partners_.row(count - 1).tail(n).transpose()).cwiseMax(0);
  if (count >= n) return hopes.sum();
  std::nth_element(hopes.data(), hopes.data() + count, hopes.data() + n, std::greater<>());
  return hopes.head(count).sum();
}

// Tries every way to add up to `count` channels from `first` on. Returns whether it finished.
bool SparseMaximizer::branch(Index first, Index count, Meter& meter) {
  const Index n = gains_.size();
  for (Index i = first; i < n; ++i) {
    if (count == 1 && value_ + gains_[i] <= best_value_ + tolerance_) continue;
    if (!meter.spend(1 + (n - i) / 2)) return false;
    if (value_ + most_gain(i, count) <= best_value_ + tolerance_) break;
    const double before = value_;
    toggle(i);
    keep_if_best();
    const bool finished = count == 1 || branch(i + 1, count - 1, meter);
    toggle(i);
    value_ = before;
    if (!finished) return false;
  }
  return true;
}

}  // namespace dopt
