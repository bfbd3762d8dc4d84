// A power limit: ‖u - center‖ ≤ radius.
#pragma once

#include "dopt/domains/domain.hpp"
#include "dopt/solvers/ball_solver.hpp"

namespace dopt {

class Ball final : public Domain {
 public:
  Ball(double radius, VectorView center);

  void maximize(const Quadratic& quadratic, const Effort& effort, Solution& solution) override;
  void minimize(const Quadratic& quadratic, const Effort& effort, Solution& solution) override;
  void project(VectorRef u) override;
  void draw_uniform(Random& random, VectorRef u) override;
  void draw_vertex(Random& random, VectorRef u) override;

 private:
  void finish(const Quadratic& quadratic, Solution& solution);
  void draw_at(double distance, Random& random, VectorRef u);

  double radius_;
  Vector center_;
  BallSolver solver_;
};

}  // namespace dopt
