#include "dopt/solvers/subset_search.hpp"

#include <algorithm>
#include <functional>
#include <utility>

#include "dopt/solvers/largest.hpp"

namespace dopt {

SubsetSearch::SubsetSearch(Index size, Index max_active)
    : order_(size),
      pairs_(size, size),
      partners_(size, max_active),
      gains_(size),
      on_(size),
      values_(size),
      scratch_(size) {}

bool SubsetSearch::run(const SubsetProblem& problem, const SubsetBound& bound, Meter& meter,
                       Subset& best) {
  tolerance_ = problem.tolerance;
  size_ = 0;
  for (Index i = 0; i < problem.size(); ++i) {
    if (problem.upper[i] > 0 && bound.may_exceed(i, best.value + tolerance_)) order_[size_++] = i;
  }
  if (size_ * size_ > 2 * meter.remaining()) return false;  // the search would barely get started
  return tabulate(problem, meter) && branch(0, std::min(problem.max_active, size_), meter, best);
}

bool SubsetSearch::tabulate(const SubsetProblem& problem, Meter& meter) {
  std::sort(order_.data(), order_.data() + size_, [&](Index a, Index b) {
    return std::pair(-problem.own[a], a) < std::pair(-problem.own[b], b);
  });
  const Index n_partners = std::min(problem.max_active, size_) - 1;
  for (Index j = 0; j < size_; ++j) {
    if (!meter.spend(size_ / 8)) return false;
    gains_[j] = problem.own[order_[j]];
    const auto pairs = problem.pairs(order_[j]);
    for (Index i = 0; i < size_; ++i) pairs_(i, j) = pairs[order_[i]];
    pairs_(j, j) = partners_(j, 0) = 0;
    if (n_partners == 0) continue;
    values_.head(size_) = pairs_.col(j).head(size_).cwiseMax(0);
    gather_largest(values_.head(size_), n_partners, scratch_);
    std::sort(scratch_.data(), scratch_.data() + n_partners, std::greater<>());
    for (Index r = 0; r < n_partners; ++r) partners_(j, r + 1) = partners_(j, r) + scratch_[r];
  }
  on_.setZero();
  value_ = 0;
  return true;
}

void SubsetSearch::toggle(Index place) {
  const double sign = on_[place] != 0 ? -1 : 1;
  value_ += sign * gains_[place];
  on_[place] += sign;
  gains_.head(size_) += 2 * sign * pairs_.col(place).head(size_);
}

// No `count` channels from `first` on add more than this: each is given its best partners.
double SubsetSearch::most_gain(Index first, Index count) {
  const Index n = size_ - first;
  auto hopes = values_.head(n);
  hopes = (gains_.segment(first, n) + partners_.col(count - 1).segment(first, n)).cwiseMax(0);
  if (count == 1) return hopes.maxCoeff();
  if (count >= n) return hopes.sum();
  gather_largest(hopes, count, scratch_);
  return scratch_.head(count).sum();
}

// Tries every way to add up to `count` channels from `first` on. Returns whether it finished.
bool SubsetSearch::branch(Index first, Index count, Meter& meter, Subset& best) {
  for (Index i = first; i < size_; ++i) {
    if (count == 1 && value_ + gains_[i] <= best.value + tolerance_) continue;
    if (!meter.spend(1 + (size_ - i) / 2)) return false;
    const double before = value_;
    if (before + most_gain(i, count) <= best.value + tolerance_) break;
    toggle(i);
    if (value_ > best.value + tolerance_) {
      best.value = value_;
      best.on.setZero();
      for (Index k = 0; k <= i; ++k) best.on[order_[k]] = on_[k];
    }
    const bool finished = count == 1 || branch(i + 1, count - 1, meter, best);
    toggle(i);
    value_ = before;
    if (!finished) return false;
  }
  return true;
}

}  // namespace dopt
