// Visits every vertex. The first ten signs form a table of 32 × 32 values that is scanned with
// vector instructions; the others run through a Gray code, one flip per scan.
#pragma once

#include "dopt/solvers/sign_problem.hpp"

namespace dopt {

class Enumeration {
 public:
  static constexpr Index kMostSigns = 41;

  Enumeration();

  // In the Meter's units.
  static std::int64_t cost(Index n_signs);
  // Returns whether it finished.
  bool run(const SignProblem& problem, Meter& meter, Incumbent& best);

 private:
  static constexpr Index kHalfBits = 5;
  static constexpr Index kSide = Index{1} << kHalfBits;
  using Side = Eigen::Matrix<double, kSide, 1>;

  void build_table(const SignProblem& problem, Index bits);
  static Index column_count(Index bits) { return bits > kHalfBits ? 1 << (bits - kHalfBits) : 1; }
  // The largest table entry + row term + column term under the current field, and its bits.
  double scan(Index bits);
  std::int64_t locate(Index bits, double value) const;

  Eigen::Matrix<double, kSide, kHalfBits> patterns_;  // row i holds the signs of i's bits
  Eigen::Matrix<double, kSide, kSide> table_;
  Side row_terms_;
  Side column_terms_;
  Side row_best_;
  Vector signs_;
  Vector field_;  // W σ with the table's signs at zero
};

}  // namespace dopt
