// The running mean, spread and range of each regressor and each output. They give the prior its
// scales, so that no answer depends on the channels' units.
#pragma once

#include "dopt/base/snapshot.hpp"
#include "dopt/units/sources.hpp"

namespace dopt {

class Levels {
 public:
  explicit Levels(const Model& model);

  // Outputs that are not finite are left out.
  void add(VectorView x, VectorView y, double keep);
  // As if entry k of [x y] had had this mean and mean square over `count` rows.
  void assume(Index k, double count, double mean, double mean_square);
  // Brings the scales up to date.
  void rescale(const Sources& sources);

  // The weight that moves the unit by its own spread when the source moves by its own.
  double scale(Index unit, Index source) const {
    return unit_scales_[unit] * inverse_source_scales_[source];
  }
  double unit_scale(Index unit) const { return unit_scales_[unit]; }
  double rows(Index unit) const { return table_(m_ + unit, kCount); }
  double output_mean(Index unit) const { return table_(m_ + unit, kMean); }
  // Where each regressor is measured from: its mean if there is an intercept, and else 0.
  const Vector& center() const { return center_; }

  void save(Snapshot& snapshot) const { snapshot.put("units.levels", table_); }
  void restore(const Snapshot& snapshot, const Sources& sources);

 private:
  enum Column : Index { kCount, kMean, kSquares, kLow, kHigh, kColumns };
  double spread(Index k) const;

  Model model_;
  Index m_;
  Rows table_;
  Vector center_;
  Vector unit_scales_;
  Vector inverse_source_scales_;
};

}  // namespace dopt
