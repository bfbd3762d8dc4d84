// The least change of a stimulus u after which some stimulus v, held from then on, keeps the
// forecast within the constraints. Where none does, the u and v that violate them least.
//
// It minimises  |u - chosen|² + ε |v - rest|² + ρ violation,  with stimuli in half ranges. The
// drives are linear in the entries of [u; v] that matter most, so this is a piecewise quadratic on
// a box.
#pragma once

#include "dopt/loop/strategy.hpp"
#include "dopt/planner/rollout.hpp"
#include "dopt/solvers/box_minimizer.hpp"

namespace dopt {

class Correction {
 public:
  static constexpr double kHarmless = 0.3;  // a violation, in widths

  Correction(const Model& model, Index capacity);

  struct Problem {
    const Situation& situation;
    Rollout& rollout;  // started, and confined by the situation's constraints
    Index horizon;
    const Vector& rest;
    const Vector& low;  // the limits themselves, without their margins
    const Vector& high;
  };
  // Returns the size of the violation that is left. The rollout's last run is that of the answer.
  double solve(const Problem& problem, VectorRef u, VectorRef v);

 private:
  double violation(const Problem& problem, VectorView point);
  void differentiate(const Problem& problem);
  void place(const Problem& problem, VectorRef point) const;
  double change(VectorView point) const;
  bool try_point(const Problem& problem);
  double peak(const Problem& problem) const;
  double temper(const Problem& problem);

  void linearize(const Problem& problem);
  double linear_cost(const Problem& problem, VectorView moves);
  void descend(const Problem& problem, bool holds_u);

  Index c_;
  Matrix by_regressor_;
  Matrix by_stimulus_;

  // These are of [u; v].
  Vector best_;
  Vector tried_;
  Vector anchor_;
  Vector prices_;  // of each entry's squared change
  Vector gradient_;
  double least_cost_ = 0;
  double best_violation_ = 0;

  // The linear model around best_, in its free entries. Drives are one step after another.
  Indices free_;
  Vector drives_;
  Matrix slopes_;
  Matrix active_;  // its rows that violate, in widths
  Vector moved_drives_;
  Vector depths_;
  double linear_violation_ = 0;
  Vector least_;  // the bounds of the moves
  Vector most_;
  Vector moves_;
  Matrix h_;
  Vector b_;
  Vector low_;
  Vector high_;
  Vector row_;
  BoxMinimizer minimizer_;
  Solution newton_;
};

}  // namespace dopt
