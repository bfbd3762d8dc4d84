// The regressor that the model would have, were each channel measured from an offset and in a
// scale: x̃ = T x. A product of shifted channels expands into its divisors, so T is lower
// triangular and sparse. In x̃ nothing depends on units, and no digits go to the offsets.
#pragma once

#include "dopt/model/model.hpp"

namespace dopt {

class Standardizer {
 public:
  explicit Standardizer(const Model& model);

  // By column of x. Those of the constant and of products are not read, nor, in a model without an
  // intercept, the offsets.
  void set(VectorView offsets, VectorView scales);

  // In place: T v, Tᵀv, T⁻¹v and T⁻ᵀv.
  void apply(double* v) const;
  void apply_transposed(double* v) const;
  void solve(double* v) const;
  void solve_transposed(double* v) const;

 private:
  // T(column, divisor) = count × (-offsets)^quotient / scales^column, with the rows in order.
  struct Entry {
    Index column;
    Index divisor;
    Index quotient;
    double count;
    double value = 0;  // times the column's scale
  };
  std::shared_ptr<const FeatureMap> products_;  // null unless the features are products
  bool intercept_;
  std::vector<Entry> entries_;
  Vector shifts_;
  Vector scales_;
  Vector inverse_scales_;
};

}  // namespace dopt
