// One snapshot inside another, under a prefix.
#pragma once

#include "dopt/base/snapshot.hpp"

namespace dopt {

inline void nest(Snapshot& whole, const std::string& prefix, const Snapshot& part) {
  for (const auto& [name, array] : part.arrays) whole.put(prefix + name, array);
}

inline Snapshot nested(const Snapshot& whole, const std::string& prefix) {
  Snapshot part;
  for (const auto& [name, array] : whole.arrays) {
    if (name.rfind(prefix, 0) == 0) part.put(name.substr(prefix.size()), array);
  }
  return part;
}

}  // namespace dopt
