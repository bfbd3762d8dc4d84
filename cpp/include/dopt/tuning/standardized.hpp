// A triangle of rows with each channel's offset and scale taken out, so that units do not matter.
#pragma once

#include "dopt/model/standardizer.hpp"
#include "dopt/posterior/row_record.hpp"

namespace dopt {

// Columns are those of [x y] without the intercept. Only a model with one has offsets.
struct Standardized {
  explicit Standardized(const Model& model);
  void load(const Model& model, const Triangle& triangle);

  Matrix rows;     // padded, and zero after the first `n_rows`
  Indices starts;  // the column at which each stops being zero
  Index n_rows = 0;
  double dof = 0;  // the rows' weight, less one for the offsets
  Vector offsets;
  Vector scales;              // the same for all lags of a channel
  Standardizer standardizer;  // for the features

 private:
  void pool_scales(Index first, Index channels, Index lags);
  void standardize_features(const Model& model);

  Vector x_;
  Vector other_x_;
};

}  // namespace dopt
