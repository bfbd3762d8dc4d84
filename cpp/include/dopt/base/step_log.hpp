// One row of numbers per step. It grows by blocks, so no step pays for moving the earlier ones.
#pragma once

#include <vector>

#include "dopt/base/types.hpp"

namespace dopt {

inline constexpr Index kKeepAll = std::numeric_limits<Index>::max();

class StepLog {
 public:
  // Keeps the latest `limit` rows.
  StepLog(Index width, Index limit);

  // The coming row, to be filled in and then committed.
  Eigen::Map<Vector> next_row();
  void commit() { ++count_; }

  Index width() const { return width_; }
  Index size() const { return std::min(count_, limit_); }
  // Row i of those kept, oldest first.
  Eigen::Map<const Vector> row(Index i) const;

  Rows to_rows() const;
  void assign(RowsView rows);

 private:
  // One slot more than is kept, so that an uncommitted row overwrites nothing.
  Index slot(Index count) const { return count <= limit_ ? count : count % (limit_ + 1); }

  Index width_;
  Index limit_;
  Index block_rows_;
  Index count_ = 0;
  std::vector<Rows> blocks_;
};

}  // namespace dopt
