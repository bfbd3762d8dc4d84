// The exact posterior of one connection's weights w, one for each lag, when all else is summed up
// in a Gaussian likelihood exp(hᵀw - wᵀΛw / 2).
#pragma once

#include "dopt/base/types.hpp"

namespace dopt {

// Overwrites the symmetric top left n × n block with its inverse, and returns ln of its
// determinant. Pivot k is raised to least[k], which must be positive.
double invert_small(Matrix& a, Index n, const double* least);

struct Connection {
  explicit Connection(Index most_lags);

  // The prior: absent, or present with w ~ N(slab_mean, diag(1 / slab_precision)). A sign of ±1
  // keeps the half of that slab, whose mean must be 0, in which Σw has this sign.
  Index lags = 1;
  double prior_log_odds = 0;
  double sign = 0;
  Vector slab_mean;
  Vector slab_precision;
  // The likelihood.
  Matrix precision;  // Λ
  Vector shift;      // h

  void infer();

  double probability = 0;
  Vector mean;      // given that it is present
  Vector variance;  // likewise
  // N(probability × mean, spread × P⁻¹), with P = Λ + diag(slab_precision), is the Gaussian that
  // has the posterior's mean and, in P's metric, its total variance.
  double spread = 1;

 private:
  void infer_single();
  double truncate(double& lost);

  Matrix covariance_;
  Vector work_;
};

}  // namespace dopt
