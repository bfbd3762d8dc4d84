// Expectation propagation (Seeger 2008) over one unit's working set. The weights are jointly
// normal, with  Σ⁻¹ = G / noise + the sites' precisions.  Each connection in turn gets its exact
// posterior given the other sites, and a new site from that. The loop and the edges both use this.
#pragma once

#include "dopt/units/connection.hpp"
#include "dopt/units/unit.hpp"

namespace dopt {

// A log likelihood (bᵀw - wᵀGw / 2) / noise. Rows run over all regressors, and are padded.
struct GramBlocks {
  Matrix& columns;  // of G, for the working set
  Vector& shift;    // b
  double inverse_noise;
};

class Propagation {
 public:
  // A tighter site would cancel the digits of the likelihood that is found by removing it.
  static constexpr double kLeastSpread = 1e-5;

  Propagation(Index capacity, Index most_lags);

  // Gives the connection that starts at `first` the site of its prior, at this probability.
  static void start_site(Unit& unit, Index first, const Connection& prior, double probability);
  // Sets the unit's mean and covariance from its sites.
  void solve(Unit& unit, const GramBlocks& gram);
  // Sets a connection's likelihood to its cavity: all that is known of it but its own site.
  void cavity(const Unit& unit, Index first, Connection& connection);
  // After that and `infer`, moves its site towards the posterior's moments, and the later weights
  // with it. `damping` is the share that is left as it was.
  void match(Unit& unit, Index first, const Connection& connection, double damping);

  struct Outputs {
    double rows;
    double sum_of_squares;
    double spread;
  };
  static double estimate_noise(const Unit& unit, const GramBlocks& gram, const Outputs& outputs);
  // Given the working set, a connection outside has the precision G / noise - Z Zᵀ and the shift
  // (b - G[:, set] mean) / noise, with Z = G[:, set] L⁻ᵀ / noise. After `solve`, this puts Z and
  // those shifts in place of the first rows of G and b, and writes diag(Z Zᵀ).
  void condition(const Unit& unit, const GramBlocks& gram, Index rows, Vector& explained) const;
  // It can diverge on collinear rows that have no noise. The scales are those of the weights.
  static bool has_diverged(const Unit& unit, VectorView scales);

 private:
  void move_marginal(Unit& unit, Index first, Index lags);

  Matrix factor_;   // L, with L Lᵀ = Σ⁻¹
  Matrix root_;     // L⁻ᵀ
  Matrix slopes_;   // of the regression of all weights on one connection
  Matrix inverse_;  // the precision of that connection's marginal
  Matrix block_;    // that of its cavity, and then of its new marginal; so too their shifts
  Vector target_;
  Vector least_;
  Vector work_;
};

}  // namespace dopt
