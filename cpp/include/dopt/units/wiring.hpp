// The spike-and-slab prior of all connections, and its settings that are learned from the data:
// for each kind of connection its density, and at each lag the size of its weights.
#pragma once

#include "dopt/base/snapshot.hpp"
#include "dopt/units/connection.hpp"
#include "dopt/units/sources.hpp"

namespace dopt {

class Wiring {
 public:
  // `probability` is (units, units + inputs), and NaN where it is learned. `signs` has -1, 0 or 1
  // for each unit's effect on the others.
  Wiring(const Model& model, RowsView probability, VectorView signs);
  // Each unit's own past is present, and all else is learned.
  static Wiring unknown(const Model& model);
  // Every weight is taken as present, and only the sizes are learned.
  static Wiring dense(const Model& model);
  // The same without any sizes, as the evidence holds a prior.
  static Wiring flat(const Model& model);
  Wiring(const Model& model, const Snapshot& snapshot);
  void save(Snapshot& snapshot) const;

  const Sources& sources() const { return sources_; }
  bool is_flat() const { return form_ == Form::flat; }
  // Whether the connections are as someone stated them, and not merely taken as present.
  bool is_sparse() const { return form_ == Form::sparse; }
  bool is_absent(Index unit, Index source) const { return stated_(unit, source) == 0; }
  bool is_present(Index unit, Index source) const { return stated_(unit, source) == 1; }
  double probability(Index unit, Index source) const;
  auto stated() const { return stated_.leftCols(sources_.constant()); }
  const Vector& signs() const { return signs_; }

  // Sets the connection's prior. Sizes are learned in multiples of `scale`.
  void describe(Index unit, Index source, double scale, Connection& connection) const;
  // Notes an inferred connection, for `learn`, which is to follow a round over all units.
  void tally(Index unit, Index source, double scale, const Connection& connection);
  // For a round that is spread over copies.
  void save_tallies(Snapshot& snapshot) const;
  void add_tallies(const Snapshot& snapshot);
  // One step towards the settings of greatest evidence. Returns how far they moved.
  double learn();

 private:
  enum class Form { sparse, dense, flat };
  enum Kind : Index { kOwn, kBetween, kInput, kKnownInput, kKinds };
  enum Total : Index { kOpen, kResidual, kSquaredResidual, kUncertain, kInformation, kTotals };
  Kind kind(Index unit, Index source) const;
  double learn_density(Index kind);
  double learn_sizes(Index kind);

  Sources sources_;
  Rows stated_;
  Vector signs_;
  Form form_ = Form::sparse;
  Indices lags_;  // by kind, as are the rows of all below
  Vector first_density_;
  Vector density_;
  Vector log_odds_;
  Rows slab_mean_;
  Rows slab_variance_;

  Rows totals_;
  Vector present_;   // Σ p
  Rows deviations_;  // Σ p (mean - slab_mean)
  Rows squares_;     // the same, squared
  Rows determined_;  // Σ p (1 - variance / slab_variance)
};

}  // namespace dopt
