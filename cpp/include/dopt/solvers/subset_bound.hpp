// An upper bound on the value of any set: no member brings more than its hope, which is its own
// value and its k - 1 largest positive W[i,j].
#pragma once

#include <algorithm>

#include "dopt/solvers/subset_problem.hpp"

namespace dopt {

class SubsetBound {
 public:
  explicit SubsetBound(Index size)
      : hopes_(size), unsettled_(size), column_(size), scratch_(size) {}

  // Each returns the bound. The first reads only H's diagonal; the second then tightens it, mostly
  // in one pass over H.
  double from_diagonal(const SubsetProblem& problem);
  double from_columns(const SubsetProblem& problem);

  // Whether a set with this channel in it can be worth more than `value`.
  bool may_exceed(Index channel, double value) const {
    return total_ + std::min(hopes_[channel] - weakest_, 0.0) > value;
  }

 private:
  double add_up(Index max_active);
  void tighten(const SubsetProblem& problem, Index channel, double t);
  // Sets a channel's hope exactly, and returns the t that would give it.
  double settle(const SubsetProblem& problem, Index channel);

  Vector hopes_;      // or upper bounds on them
  Vector unsettled_;  // the same, with -∞ for those that are exact
  Vector column_;
  Vector scratch_;
  double total_ = 0;    // of the k largest positive hopes
  double weakest_ = 0;  // the least of those
};

}  // namespace dopt
