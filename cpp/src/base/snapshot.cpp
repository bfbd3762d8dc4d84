#include "dopt/base/snapshot.hpp"

#include <cmath>

#include "dopt/base/checks.hpp"

namespace dopt {

void Snapshot::put_number(const std::string& name, double value) {
  put(name, Rows::Constant(1, 1, value));
}

const Rows& Snapshot::unchecked(const std::string& name) const {
  const auto found = arrays.find(name);
  if (found == arrays.end()) fail("the saved state lacks ", name);
  return found->second;
}

const Rows& Snapshot::get(const std::string& name, Index rows, Index cols) const {
  const Rows& array = unchecked(name);
  check_shape(name.c_str(), array.rows(), array.cols(), rows, cols);
  check_rows(name.c_str(), array, std::numeric_limits<double>::max());
  return array;
}

Vector Snapshot::positive_vector(const std::string& name, Index size) const {
  Vector values = vector(name, size);
  if (values.minCoeff() <= 0) fail(name, " must be positive, got ", values.minCoeff());
  return values;
}

Index Snapshot::count(const std::string& name) const {
  const double value = number(name);
  if (value < 0 || value > 0x1p53 || value != std::floor(value)) {
    fail(name, " must be a count, got ", value);
  }
  return static_cast<Index>(value);
}

}  // namespace dopt
