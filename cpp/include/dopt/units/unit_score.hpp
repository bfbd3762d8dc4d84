// Scores plans under a belief for each unit, so that design goes to the uncertain connections.
//
// Each unit's most probable weights form a block, on which the plan's rows are tried out exactly.
// All its other weights count as independent, and are pooled over the units by regressor.
// The "D" criterion is the drop in each weight's variance relative to that variance.
#pragma once

#include "dopt/units/unit_belief.hpp"

namespace dopt {

class UnitScore final : public PlanScore {
 public:
  // Not if most connections are known, and they are too many for the blocks.
  static bool suits(const UnitBelief& belief);
  UnitScore(const UnitBelief& belief, const Scoring& scoring);

  void start(MatrixView committed) override;
  double evaluate(MatrixView planned, MatrixRef gradient) override;
  void second_derivatives(VectorView moves, VectorRef out) const override;

 private:
  // What a unit of a weight's variance is worth, where `variance` is all that it has.
  double worth(Index column, double variance) const;
  void start_unit(Index i);
  // These three take the size of the unit's block as a constant, or 0 for any.
  // Copies the unit's part of the rows to rows_, and sets their weights_ and weight_slopes_.
  template <Index Size>
  void take_rows(Index i, MatrixView rows, double share);
  // Learns them into `covariance`. Returns the drop in Σ worth × variance.
  template <Index Size>
  double try_rows(Index i, Index count, double* covariance);
  template <Index Size>
  double score_unit(Index i, MatrixView planned, MatrixRef gradient);
  double score_pool(MatrixView planned, MatrixRef gradient);

  const UnitBelief& belief_;
  Scoring scoring_;
  bool weighs_rows_;  // by the rate that each would have
  Index narrowest_;
  Index width_;         // of the widest block
  Indices sizes_;       // of each unit's block
  Matrix blocks_;       // one unit's covariance a column
  Matrix worths_;       // of each weight in them
  Vector interest_;     // by regressor: its weight, less if its unit is no longer observed
  Vector ceiling_;      // by regressor: beyond, a predicted count has run away
  Vector least_share_;  // by regressor: of a weight's gain that counts, however improbable it is
  // By regressor: a sum of squares e gains slope e / (1 + saturation e).
  Vector pool_slope_;
  Vector pool_saturation_;
  Vector pool_weight_;
  Vector second_derivatives_;
  Vector spent_;

  Vector end_;
  Matrix rows_;
  Vector weights_;
  Vector weight_slopes_;  // in the drive
  Vector gain_;
  Vector weighted_;
  Vector pull_;
};

}  // namespace dopt
