// The trials of a map, kept by cell, since each lights few of many.
#pragma once

#include <vector>

#include "dopt/base/snapshot.hpp"

namespace dopt {

class Trials {
 public:
  struct Flash {
    Index trial;
    double power;
  };

  Trials(Index n_targets, Index n_cells);

  // A response that is not finite is missing. A call that throws changes nothing.
  void add(VectorView powers, VectorView responses);

  Index size() const { return static_cast<Index>(responses_.size()) / n_targets_; }
  Index n_cells() const { return static_cast<Index>(flashes_.size()); }
  Index n_flashes() const { return n_flashes_; }
  const std::vector<Flash>& flashes(Index cell) const { return flashes_.data()[cell]; }
  Eigen::Map<const Rows> responses() const { return {responses_.data(), size(), n_targets_}; }
  double full_power() const { return highest_ > 0 ? highest_ : 1; }  // the highest so far

  void save(Snapshot& snapshot) const;
  void restore(const Snapshot& snapshot);

 private:
  void add_flash(Index cell, Flash flash);

  Index n_targets_;
  std::vector<std::vector<Flash>> flashes_;
  std::vector<double> responses_;
  Index n_flashes_ = 0;
  double highest_ = 0;
};

}  // namespace dopt
