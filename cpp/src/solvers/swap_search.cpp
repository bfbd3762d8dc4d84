#include "dopt/solvers/swap_search.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "dopt/solvers/largest.hpp"

namespace dopt {

SwapSearch::SwapSearch(Index size, Index max_active)
    : gains_(size), barred_(size), members_(max_active + 1), turns_(max_active) {}

void SwapSearch::start_from(const SubsetProblem& problem, const Subset& start) {
  gains_ = problem.own;
  barred_.setZero();
  count_ = 0;
  value_ = 0;
  for (Index i = 0; i < problem.size(); ++i) {
    if (problem.upper[i] == 0) barred_[i] = -kInfinity;
    if (start.on[i] != 0) add(problem, i);
  }
}

void SwapSearch::shift_gains(const SubsetProblem& problem, Index channel, double sign) {
  const double gain = gains_[channel];
  gains_ += 2 * sign * problem.pairs(channel);
  gains_[channel] = gain;
  value_ += sign * gain;
}

// Members stay in the order in which they came.
void SwapSearch::add(const SubsetProblem& problem, Index channel) {
  shift_gains(problem, channel, 1);
  barred_[channel] = -kInfinity;
  members_[count_++] = channel;
}

void SwapSearch::add_best(const SubsetProblem& problem) {
  const Index channel = first_largest(gains_ + barred_);
  if (gains_[channel] + barred_[channel] > 0) add(problem, channel);
}

// The channel stays barred.
void SwapSearch::remove(const SubsetProblem& problem, Index channel) {
  shift_gains(problem, channel, -1);
  count_ = std::remove(members_.data(), members_.data() + count_, channel) - members_.data();
}

bool SwapSearch::keep_if_best(const SubsetProblem& problem, Subset& best) const {
  if (value_ <= best.value + problem.tolerance) return false;
  best.value = value_;
  best.on.setZero();
  for (Index k = 0; k < count_; ++k) best.on[members_[k]] = 1;
  return true;
}

void SwapSearch::ascend(const SubsetProblem& problem, const Meter& meter, Subset& best) {
  constexpr Index kMostRounds = 16;
  start_from(problem, best);
  for (Index round = 0; round < kMostRounds; ++round) {
    for (Index count = count_; count < problem.max_active; ++count) add_best(problem);
    keep_if_best(problem, best);
    const Index n_turns = count_;
    std::partial_sort_copy(members_.data(), members_.data() + count_, turns_.data(),
                           turns_.data() + count_, [&](Index a, Index b) {
                             return std::pair(-problem.own[a], a) < std::pair(-problem.own[b], b);
                           });
    for (Index turn = 0; turn < n_turns; ++turn) {
      remove(problem, turns_[turn]);
      barred_[turns_[turn]] = 0;
      add_best(problem);
    }
    if (!keep_if_best(problem, best) || !meter.in_time()) return;
  }
}

void SwapSearch::wander(const SubsetProblem& problem, Meter& meter, Subset& best) {
  constexpr Index kStepsBarred = 12;
  std::array<Index, kStepsBarred> recent{};
  recent.fill(-1);
  start_from(problem, best);
  const Index steps = std::max(6 * problem.max_active, problem.size() / 4);
  for (Index step = 0; step < steps; ++step) {
    if (!meter.spend(1 + problem.size() / 16)) return;
    Index& slot = recent[step % kStepsBarred];
    if (slot >= 0) barred_[std::exchange(slot, -1)] = 0;
    const Index entering = first_largest(gains_ + barred_);
    if (barred_[entering] != 0) return;
    add(problem, entering);
    // The newest members stay, for a while that varies so that the search does not cycle.
    const Index movable = count_ - 1 - std::min(step % 5, count_ / 3);
    const Index weakest =
        *std::min_element(members_.data(), members_.data() + movable,
                          [this](Index a, Index b) { return gains_[a] < gains_[b]; });
    if (count_ > problem.max_active || gains_[weakest] < 0) {
      remove(problem, weakest);
      slot = weakest;
    }
    keep_if_best(problem, best);
  }
}

}  // namespace dopt
