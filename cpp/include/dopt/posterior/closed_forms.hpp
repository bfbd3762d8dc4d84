// What follows from a posterior in closed form. Information is in nats.
#pragma once

#include "dopt/posterior/posterior.hpp"

namespace dopt {

// The joint differential entropy of (A, V).
double entropy(const Posterior& posterior);

// The expected drop in that entropy from a row with xᵀPx = leverage, at n = dof.
double information_gain(double leverage, double dof, Index n_outputs);

// ln p(Y | X) of all rows learned since the origin.
double log_evidence(const Posterior& posterior);

// E[V] = Q / noise_divisor. Fails unless n > d + 1.
double noise_divisor(const Posterior& posterior);

// E‖A - M‖² = tr E[V] tr P; infinite unless n > d + 1.
double expected_squared_error(const Posterior& posterior);

// Whether the prior makes up over half of each regressor's variance, and of each output's scatter.
// Exact for a diagonal prior precision.
Flags weights_left_to_prior(const Posterior& posterior);
Flags noise_left_to_prior(const Posterior& posterior);

}  // namespace dopt
