// A part of a plant's structure at given numbers θ, as it responds to one record. Each output is a
// weighted sum of the terms' columns.
#pragma once

#include <array>
#include <memory>
#include <vector>

#include "dopt/refinement/signals.hpp"

namespace dopt {

class Term;
using Terms = std::vector<std::shared_ptr<const Term>>;
using SharedRecord = std::shared_ptr<const PlantRecord>;

class Term {
 public:
  virtual ~Term() = default;

  virtual std::shared_ptr<const Term> at(VectorView theta) const = 0;
  // Of the weighted sum of the columns, in each number: adds to as many rows of `out`.
  virtual void add_slopes(const double* weights, double* out) const = 0;

  Vector numbers;
  double first_stride = 1;  // the move that does about as much as 1 does in a logarithm
  // In continuous time, with both of each pair, and their slopes in the numbers, one a row.
  Eigen::VectorXcd poles;
  Eigen::MatrixXcd pole_slopes;
  Rows columns;
};

// The terms' columns, and then any offset. After that comes a ramp, for the input at which an
// integrator is in balance.
Rows stacked_columns(const Terms& terms, const PlantRecord& record);

// Each shape is the source, and the lags, zeros and growth of path.hpp.
Terms path_terms(const SharedRecord& record, const std::vector<std::array<Index, 4>>& shapes,
                 VectorView theta);

// States that the inputs share. Each mode is the sign, lead and growth of shared.py, and with
// `direct` the delayed inputs are columns too.
Terms shared_terms(const SharedRecord& record, const std::vector<std::array<Index, 3>>& modes,
                   const std::vector<Index>& sources, const std::vector<Index>& delays, bool direct,
                   VectorView theta);

}  // namespace dopt
