// Argument checks. Each throws std::invalid_argument naming the argument and what came.
#pragma once

#include <sstream>
#include <stdexcept>

#include "dopt/base/types.hpp"

namespace dopt {

// With data and prior variances up to 1e100 and prior means up to 1e50, no product in an update
// overflows. So an update can be checked before it starts, and then run in place.
inline constexpr double kLargestValue = 1e100;
inline constexpr double kLargestWeight = 1e50;

template <class... Parts>
[[noreturn]] void fail(const Parts&... parts) {
  std::ostringstream message;
  message.precision(12);
  (message << ... << parts);
  throw std::invalid_argument(message.str());
}

inline void check_size(const char* name, Index size, Index expected) {
  if (size != expected) fail(name, " must have ", expected, " entries, got ", size);
}

void check_shape(const char* name, Index rows, Index cols, Index expected_rows,
                 Index expected_cols);

// Every entry is finite and at most `limit` in magnitude.
void check_values(const char* name, VectorView values, double limit = kLargestValue);
void check_rows(const char* name, RowsView rows, double limit = kLargestValue);

// Square, finite and symmetric up to rounding.
void check_symmetric(const char* name, MatrixView matrix,
                     double limit = std::numeric_limits<double>::max());

}  // namespace dopt
