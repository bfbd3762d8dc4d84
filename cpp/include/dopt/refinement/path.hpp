// A path N(s)/D(s) exp(-L s) from one input to one output, sampled exactly, with D(0) = 1.
//
// Its numbers are L, then ln ω and ln ζ of each factor s² + 2ζωs + ω² of D, then the logarithm of
// the rate of an odd lag, and of an unstable pole. Its weights are N's coefficients.
#pragma once

#include "dopt/refinement/signals.hpp"

namespace dopt {

class Path {
 public:
  // `lags` poles are stable. A `growth` of 0 adds an integrator, and one of 1 an unstable pole.
  Path(Index lags, Index zeros, int growth, VectorView numbers);

  // In continuous time, with both of each pair, and their slopes in the numbers, one a row.
  const Eigen::VectorXcd& poles() const { return poles_; }
  const Eigen::MatrixXcd& pole_slopes() const { return pole_slopes_; }

  // The response of each s^m / D(s) to moves that are already ⌊L⌋ steps late.
  Rows respond(Rows moves, Index steps);
  // Of the weighted sum of the last responses, in each number: adds to as many rows of `out`.
  void add_slopes(const double* weights, double* out) const;

 private:
  // Each pole's response to now u[t] + before u[t-1] + again x[t-1], with x its state. A pair has
  // the real and the imaginary part of its first pole in its two rows.
  Rows run(const Eigen::MatrixXcd& taps, bool again) const;
  template <class Scalar>
  void run_one(Index k, Scalar pole, Scalar now, Scalar before, bool again, Rows& out) const;
  // Adds the real part of factors × signals, for signals in that form.
  void accumulate(const Eigen::MatrixXcd& factors, const Rows& signals, double* out) const;

  double early_;  // the part of a step for which the newest move has acted
  Eigen::VectorXcd poles_;
  Eigen::MatrixXcd pole_slopes_;
  Eigen::MatrixXcd residues_;  // of each s^m / D(s), one a row
  Eigen::MatrixXcd taps_;      // of each 1 / (s - pole), at the ages ⌊L⌋ and ⌊L⌋ + 1
  Index steps_ = 0;
  Rows moves_;
  Rows states_;
};

}  // namespace dopt
