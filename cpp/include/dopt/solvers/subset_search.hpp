// The best set of channels, by branch and bound among those that a SubsetBound leaves a chance.
#pragma once

#include "dopt/solvers/subset_bound.hpp"

namespace dopt {

class SubsetSearch {
 public:
  SubsetSearch(Index size, Index max_active);

  // Returns whether `best` is proved optimal.
  bool run(const SubsetProblem& problem, const SubsetBound& bound, Meter& meter, Subset& best);

 private:
  bool tabulate(const SubsetProblem& problem, Meter& meter);
  void toggle(Index place);
  double most_gain(Index first, Index count);
  bool branch(Index first, Index count, Meter& meter, Subset& best);

  Index size_ = 0;
  Indices order_;    // the channels with a chance, by falling own value; all else is in this order
  Matrix pairs_;     // W, with a zero diagonal
  Matrix partners_;  // (i, r): the sum of channel i's r largest positive W[i,j]
  Vector gains_;     // what each channel adds, or would add, to the current set
  Vector on_;
  Vector values_;
  Vector scratch_;
  double value_ = 0;
  double tolerance_ = 0;
};

}  // namespace dopt
