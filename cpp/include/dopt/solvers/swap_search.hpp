// A good set of channels without a proof, by exchanging one at a time.
#pragma once

#include "dopt/solvers/subset_problem.hpp"

namespace dopt {

class SwapSearch {
 public:
  SwapSearch(Index size, Index max_active);

  // Fills the set greedily, then takes each member out in turn and puts the best channel in.
  void ascend(const SubsetProblem& problem, const Meter& meter, Subset& best);
  // Tabu search from the best set: swaps even at a loss, but never undoes a recent swap.
  void wander(const SubsetProblem& problem, Meter& meter, Subset& best);

 private:
  void start_from(const SubsetProblem& problem, const Subset& start);
  void add(const SubsetProblem& problem, Index channel);
  void add_best(const SubsetProblem& problem);
  void remove(const SubsetProblem& problem, Index channel);
  void shift_gains(const SubsetProblem& problem, Index channel, double sign);
  bool keep_if_best(const SubsetProblem& problem, Subset& best) const;

  Vector gains_;   // what each channel adds, or would add, to the set
  Vector barred_;  // -∞ for a channel that cannot be added, else 0
  Indices members_;
  Indices turns_;
  Index count_ = 0;
  double value_ = 0;
};

}  // namespace dopt
