// Each channel between its own bounds, and within max_step of the previous stimulus.
#pragma once

#include "dopt/domains/domain.hpp"
#include "dopt/solvers/box_maximizer.hpp"
#include "dopt/solvers/box_minimizer.hpp"

namespace dopt {

class Box final : public Domain {
 public:
  Box(VectorView lower, VectorView upper);
  // An infinite max_step leaves that channel unlimited.
  Box(VectorView lower, VectorView upper, VectorView max_step);

  void follow(VectorView previous) override;
  void maximize(const Quadratic& quadratic, const Effort& effort, Solution& solution) override;
  void minimize(const Quadratic& quadratic, const Effort& effort, Solution& solution) override;
  void project(VectorRef u) override { u = u.cwiseMax(low_).cwiseMin(high_); }
  void draw_uniform(Random& random, VectorRef u) override;
  void draw_vertex(Random& random, VectorRef u) override;

 private:
  Vector max_step_;
  bool slew_limited_;
  Vector low_;  // the bounds for the next stimulus
  Vector high_;
  BoxMaximizer maximizer_;
  BoxMinimizer minimizer_;
};

}  // namespace dopt
