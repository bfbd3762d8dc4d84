// What a stimulus u is worth under a belief for each unit, as uᵀHu + 2bᵀu.
//
// That is xᵀPx for its own row, and the next row: a light teaches little about its own weight, and
// much through the cell that it drives. With the responses r + J u, measured from their center, the
// next row is worth (r + J u)ᵀ P (r + J u). The next row counts by the share of connections that
// are absent, so a dense network gets the paper's rule.
#pragma once

#include <vector>

#include "dopt/solvers/problem.hpp"
#include "dopt/units/unit.hpp"

namespace dopt {

class UnitBelief;

class UnitQuadratic {
 public:
  UnitQuadratic(const Model& model, Index capacity);
  Quadratic of(const UnitBelief& belief, VectorView x);  // valid until the next call

 private:
  // An input moves one entry of a row by this factor.
  struct Effect {
    Index entry;
    Index input;
    double factor;
  };
  template <class Visit>
  void for_each_gain(const UnitBelief& belief, Visit visit) const;
  bool list_gains(const UnitBelief& belief, VectorView x);
  void add_own_row(const Unit& unit, double share, VectorView x);
  void add_next_row(const Unit& unit, double share);
  void add_dense_next_row(const UnitBelief& belief, double sparseness);
  // Adds the worth of the row `base` and its effects, for a covariance with this column stride.
  void add_effects(const Effect* effects, Index count, const double* covariance, Index stride,
                   Index size, double share);

  LagBlock responses_;
  LagBlock inputs_;
  Matrix h_;
  Vector b_;
  Vector pooled_;  // the part of P's diagonal that is not the Gaussians'
  Vector drives_;
  Vector expected_;  // r
  Vector slopes_;
  double next_size_ = 0;       // ‖r‖² + ‖J‖²
  std::vector<Effect> gains_;  // the entries of J, if there is room for them all
  Indices starts_;             // of each unit's gains
  std::vector<Effect> effects_;
  Vector base_;
  // For a J with too many entries to list.
  Matrix among_units_;  // P between the newest responses
  Matrix product_;      // P J
};

}  // namespace dopt
