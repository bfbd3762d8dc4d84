// The max-cut relaxation: signs become unit vectors v[i], and Σ W[i,j] v[i]ᵀv[j] is raised one
// vector at a time. Its multipliers y make diag(y) - W nearly semidefinite, with Σ y nearly least.
// It starts afresh at each step: a warm start saves a quarter at most, and would have to be saved.
#pragma once

#include "dopt/solvers/sign_problem.hpp"

namespace dopt {

class Relaxation {
 public:
  static constexpr Index kRank = 8;

  explicit Relaxation(Index capacity);

  void restart();
  void sweep(const SignProblem& problem, Index count, const Meter& meter);

  const Vector& multipliers() const { return multipliers_; }
  // Each v[i]'s component along v[reference]; its signs are a good vertex.
  void project(Index reference, VectorRef out) const;

 private:
  using Vectors = Eigen::Matrix<double, kRank, Eigen::Dynamic>;

  Vectors start_;
  Vectors vectors_;
  Vector multipliers_;
};

}  // namespace dopt
