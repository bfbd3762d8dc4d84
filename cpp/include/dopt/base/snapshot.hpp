// The state of an object as named arrays, the same under every instruction set.
#pragma once

#include <map>
#include <string>

#include "dopt/base/types.hpp"

namespace dopt {

class Snapshot {
 public:
  std::map<std::string, Rows> arrays;

  void put(const std::string& name, Rows array) { arrays[name] = std::move(array); }
  void put_number(const std::string& name, double value);

  // The getters fail on an entry that is absent, has another shape, or is not finite.
  const Rows& get(const std::string& name, Index rows, Index cols) const;
  Vector vector(const std::string& name, Index size) const { return get(name, size, 1); }
  Vector positive_vector(const std::string& name, Index size) const;
  double number(const std::string& name) const { return get(name, 1, 1)(0, 0); }
  Index count(const std::string& name) const;

  bool has(const std::string& name) const { return arrays.count(name) != 0; }
  // Any shape and any values, for entries that hold NaN on purpose.
  const Rows& unchecked(const std::string& name) const;
};

}  // namespace dopt
