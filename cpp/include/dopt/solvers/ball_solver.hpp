// The maximum and the minimum of a convex quadratic over a ball, exactly: trust-region problems.
// With u = center + radius z, both solve (μ ± H) z = ∓g for the least μ that brings ‖z‖ to 1.
#pragma once

#include "dopt/base/eigenbasis.hpp"
#include "dopt/solvers/problem.hpp"

namespace dopt {

class BallSolver {
 public:
  BallSolver(VectorView center, double radius);

  // In H's eigenbasis, which settles the hard case.
  void maximize(const Quadratic& quadratic, VectorRef u);
  // By Cholesky factors, which unlike eigenvalues stay accurate for channels of very unequal size.
  void minimize(const Quadratic& quadratic, VectorRef u);

 private:
  // Sets g, and returns H's factor, in units that keep the problem's numbers at most 1.
  double normalize(const Quadratic& quadratic);

  Vector center_;
  double radius_;
  Eigenbasis basis_;
  Matrix factor_;
  Vector diagonal_;
  Vector slope_;  // g
  Vector point_;  // z
};

}  // namespace dopt
