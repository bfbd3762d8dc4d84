// The minimum or maximum of a convex quadratic over a ball, exactly: the trust-region problem,
// solved in H's eigenbasis.
#pragma once

#include <Eigen/Eigenvalues>

#include "dopt/solvers/problem.hpp"

namespace dopt {

class BallSolver {
 public:
  explicit BallSolver(Index size);

  // Minimises sign × the quadratic, for sign = ±1.
  void solve(const Quadratic& quadratic, double sign, VectorView center, double radius,
             VectorRef u);

 private:
  // Eigen hands out the reflections' scales only as an allocated copy.
  struct Tridiagonal : Eigen::Tridiagonalization<Matrix> {
    using Tridiagonalization::Tridiagonalization;
    double scale(Index k) const { return m_hCoeffs[k]; }
  };

  void reflect(Index k, VectorRef v) const;
  void solve_diagonal();

  Tridiagonal tridiagonal_;
  Eigen::SelfAdjointEigenSolver<Matrix> eigen_;
  Vector curvature_;
  Vector off_diagonal_;
  Vector slope_;
  Vector point_;
};

}  // namespace dopt
