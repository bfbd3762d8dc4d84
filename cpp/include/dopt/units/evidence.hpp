// What the rows say about each unit's weights w, as a log likelihood (bᵀw - wᵀGw / 2) / noise.
//
// With Gaussian noise one Gram matrix serves all units. Only rows with a gap are kept, to be taken
// out of it again for the units that missed them. Counts keep every row, since G and b are then
// an expansion about the latest estimate.
#pragma once

#include <utility>

#include "dopt/base/allowance.hpp"
#include "dopt/posterior/posterior.hpp"
#include "dopt/units/kept_rows.hpp"
#include "dopt/units/levels.hpp"

namespace dopt {

// For each regressor j, finds the same source k lags earlier.
class LagBand {
 public:
  explicit LagBand(const Model& model);
  // Where there is none, it is one past the padded regressors.
  Index earlier(Index j, Index k) const { return earlier_(j, k); }
  // (j, k): G between those two, or 0. Columns are padded.
  const Matrix& band() const { return band_; }
  void read(const Matrix& gram);

 private:
  Eigen::Matrix<Index, Eigen::Dynamic, Eigen::Dynamic> earlier_;
  Matrix band_;
};

// The parts of G and b that a refit needs. Columns are padded.
struct Gathered {
  Gathered(const Model& model, Index capacity);
  // Adds the wanted parts of a whole G and b, which are padded. `band` is its part of `nearby`.
  void add(const Matrix& gram, const Matrix& band, const double* shifts);

  const Index* chosen = nullptr;  // regressors
  Index count = 0;
  Matrix columns;  // of G, for the chosen regressors
  Matrix nearby;   // as LagBand::band
  Vector shift;    // b
  // A pass over the kept rows can be broken off, and these then hold its sums so far.
  static constexpr Index kNoPass = -1;
  Index next_row = kNoPass;
  double clock = 0;  // to which the sums are discounted

  bool is_blank = true;  // the sums count as zero, whatever they hold

  Vector row;  // zero between uses
  Indices places;
  Indices found;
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

  // Starts or continues a pass over the kept rows, and returns whether it has reached the last.
  // `weights` is the unit's estimate, as a padded vector over all regressors.
  bool gather_rows(Index unit, const Vector& weights, Allowance& allowance, Gathered& out) const;
  // Adds what is not in the kept rows, which ends the pass.
  void complete(Index unit, Gathered& out) const;
  // Expands a batch of the kept rows from `first` on, and discounts each by its age.
  void expand(Index unit, Index first, Likelihood::Batch& batch) const;
  // The share of a step from these weights over which the expansion can be trusted.
  double trusted_share(Index unit, const Vector& from, const Vector& step) const;
  // Adds b - G w, without the kept rows.
  void add_slope(Index unit, const Vector& weights, Vector& slope) const;
  // For an expansion: the drive of the unit's mean output, and the weight of a row there.
  std::pair<double, double> typical_row(Index unit) const;
  // Whether G and b are an expansion, in which the noise is 1.
  bool is_expansion() const { return is_expansion_; }
  double sum_of_squares(Index unit) const { return squares_[unit]; }  // of the outputs

  const Model& model() const { return model_; }
  const KeptRows& kept() const { return kept_; }
  Levels& levels() { return levels_; }
  const Levels& levels() const { return levels_; }

  void save(Snapshot& snapshot) const;
  void restore(const Snapshot& snapshot, const Sources& sources);

 private:
  void add_to_gram(VectorView x, VectorView y);
  void set_memory(double keep);
  double discount(const KeptRows::Row& row) const;
  void add_to(Gathered& out, const KeptRows::Row& row, double weight, double pull) const;

  Model model_;
  bool is_expansion_;
  Index m_;
  Index padded_;
  Levels levels_;
  Matrix gram_;
  LagBand lags_;   // of gram_, whose diagonal would cost each refit a cache miss an entry
  Matrix shifts_;  // one unit a column
  Vector squares_;
  KeptRows kept_;
  double keep_ = 1;   // what the number of kept rows is made for
  double clock_ = 0;  // Σ ln keep
  Vector missed_;     // by unit, discounted
  Vector x_;
  Indices runs_;  // where the stretches of x_ that are not zero start and end
};

}  // namespace dopt
