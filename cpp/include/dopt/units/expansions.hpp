// The kept rows' part of G and b, as in evidence.hpp, for several units in one pass.
//
// The units stand side by side in vector packs, so each product of two entries of a row that are
// not zero costs them all one multiply-add. Regressors that are seldom zero form a dense panel
// instead, whose products with each other are a matrix product.
#pragma once

#include <functional>

#include "dopt/units/evidence.hpp"

namespace dopt {

class Expansions {
 public:
  // `between` is called now and then during a pass.
  Expansions(const Evidence& evidence, Index n_units, std::function<void()> between);

  Index most_units() const { return most_units_; }  // in one pass
  // How many passes for the slopes alone take as long as one that also finds G.
  double slopes_per_expansion() const { return slopes_per_expansion_; }

  // Each column of `weights` is a unit's, from the unit `first` on.
  void expand(Index first, MatrixView weights) { pass(first, weights, true); }
  // Sets `out` to a unit's G and b from that pass.
  void gather(Index unit, Gathered& out);

  void find_slopes(Index first, MatrixView weights) { pass(first, weights, false); }
  // Sets `out` to a unit's b - G w from that pass.
  void copy_slope(Index unit, Vector& out) const;

 private:
  void pass(Index first, MatrixView weights, bool curvature);
  void expand_rows(Index first_row, Index rows, bool curvature);
  template <Index Packs>
  void add_pairs(const KeptRows::Row& row, const double* weights, Index lane);
  void add_panel(Index first_row, Index rows);

  const Evidence& evidence_;
  std::function<void()> between_;
  Index m_;
  Indices places_;  // by regressor: k among the sparse ones, or -1 - k in the panel
  Index n_sparse_ = 0;
  Index panel_width_ = 0;  // padded to whole tiles
  Index most_units_;
  double slopes_per_expansion_;

  Index first_ = 0;
  Index count_ = 0;
  // These have a row for each unit.
  Matrix weights_;
  Matrix shifts_;
  Matrix pairs_;  // column m k + j: the k-th sparse regressor times j, each pair once
  Matrix drives_;
  Matrix row_weights_;
  Matrix row_pulls_;

  std::vector<Likelihood::Batch> batches_;  // by unit
  Matrix panel_;                            // one tile of regressors a column, row by row
  Matrix panel_sums_;                       // the units' lower triangles, side by side
  Indices partners_;
  Matrix gram_;
  LagBand lags_;
  Vector shift_;
};

}  // namespace dopt
