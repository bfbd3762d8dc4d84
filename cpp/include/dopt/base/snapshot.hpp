// The state of an object as named arrays, the same under every instruction set.
#pragma once

#include <map>
#include <string>
#include <type_traits>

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

// Saves to a snapshot or restores from one, so that a class need list its fields only once. A field
// keeps its shape.
class Transfer {
 public:
  explicit Transfer(Snapshot* to) : to_(to), from_(*to) {}
  explicit Transfer(const Snapshot& from) : from_(from) {}

  // Whether an optional entry is there, or is to be.
  bool has(const std::string& name) const { return to_ != nullptr || from_.has(name); }
  template <class Field>
  void operator()(const std::string& name, Field&& field) const {
    using Plain = std::decay_t<Field>;
    if constexpr (std::is_arithmetic_v<Plain> || std::is_enum_v<Plain>) {
      if (to_ != nullptr) return to_->put_number(name, static_cast<double>(field));
      if constexpr (std::is_floating_point_v<Plain>) {
        field = from_.number(name);
      } else {
        field = static_cast<Plain>(from_.count(name));
      }
    } else {
      if (to_ != nullptr) return to_->put(name, field);
      field = from_.get(name, field.rows(), field.cols());
    }
  }

 private:
  Snapshot* to_ = nullptr;
  const Snapshot& from_;
};

}  // namespace dopt
