// What the rows say about each unit's weights w, as a log likelihood (bᵀw - wᵀGw / 2) / noise.
//
// With Gaussian noise one Gram matrix serves all units. Only rows with a gap are kept, to be taken
// out of it again for the units that missed them. Counts keep every row, since G and b are then
// an expansion about the latest estimate.
#pragma once

#include "dopt/base/step_log.hpp"
#include "dopt/posterior/posterior.hpp"
#include "dopt/units/levels.hpp"

namespace dopt {

// The parts of G and b that a refit needs. Columns are padded.
struct Gathered {
  Gathered(const Model& model, Index capacity);
  Matrix columns;  // of G, for the chosen regressors
  Matrix nearby;   // (j, k): G between regressor j and the same source k lags earlier
  Vector shift;    // b
};

class Evidence {
 public:
  explicit Evidence(const Model& model);
  // Starts from a posterior. For counts that is the prior N(M, P) of each unit's weights.
  Evidence(const Model& model, const Posterior& posterior);

  // An output that is not finite was not observed.
  void add(VectorView x, VectorView y, double keep);
  // Replaces a regressor that has been 0 in all rows by a constant. It needs an intercept.
  void backfill(Index column, double value);

  // For outputs that turn out to be others: adds to each unit's Σ y x, a row, and to its Σ y².
  void amend(RowsView shifts, VectorView squares);

  // `weights` is the unit's estimate, as a padded vector over all regressors.
  void gather(Index unit, const Index* chosen, Index count, const Vector& weights,
              Gathered& out) const;
  // The share of the way between two such estimates over which the expansion can be trusted.
  double trusted_share(Index unit, const Vector& from, const Vector& to) const;
  // About how many multiply-adds `gather` spends on kept rows.
  double cost(Index unit, Index count) const;
  // Whether G and b are an expansion, in which the noise is 1.
  bool is_expansion() const { return is_expansion_; }
  double sum_of_squares(Index unit) const { return squares_[unit]; }  // of the outputs

  Levels& levels() { return levels_; }
  const Levels& levels() const { return levels_; }

  void save(Snapshot& snapshot) const;
  void restore(const Snapshot& snapshot, const Sources& sources);

 private:
  void keep_row(VectorView x, VectorView y);
  void set_memory(double keep);
  void add_to(Gathered& out, const double* x, double weight, const Index* chosen,
              Index count) const;

  Model model_;
  bool is_expansion_;
  Index m_;
  Index padded_;
  Levels levels_;
  Matrix gram_;
  Matrix shifts_;  // one unit a column
  Vector squares_;
  StepLog kept_;      // [x, padded; y; the clock when it came]
  double keep_ = 1;   // what the size of kept_ is made for
  double clock_ = 0;  // Σ ln keep
  Vector missed_;     // by unit, discounted
  Vector x_;
};

}  // namespace dopt
