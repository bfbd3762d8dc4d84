#include "dopt/base/step_log.hpp"

#include <algorithm>

#include "dopt/base/checks.hpp"

namespace dopt {

StepLog::StepLog(Index width, Index limit)
    : width_(width), limit_(limit), block_rows_(std::min<Index>(limit, 8192 / width) + 1) {
  if (limit < 0) fail("record must not be negative, got ", limit);
  blocks_.emplace_back(block_rows_, width_);
}

Eigen::Map<Vector> StepLog::next_row() {
  const Index position = slot(count_);
  const auto block = static_cast<std::size_t>(position / block_rows_);
  if (block == blocks_.size()) blocks_.emplace_back(block_rows_, width_);
  return {blocks_[block].row(position % block_rows_).data(), width_};
}

Eigen::Map<const Vector> StepLog::row(Index i) const {
  const Index position = slot(count_ - size() + i);
  const auto block = static_cast<std::size_t>(position / block_rows_);
  return {blocks_[block].row(position % block_rows_).data(), width_};
}

Rows StepLog::to_rows() const {
  Rows rows(size(), width_);
  for (Index i = 0; i < size(); ++i) rows.row(i) = row(i);
  return rows;
}

void StepLog::assign(RowsView rows) {
  check_shape("record", rows.rows(), rows.cols(), rows.rows(), width_);
  count_ = 0;
  for (Index i = 0; i < rows.rows(); ++i) {
    next_row() = rows.row(i);
    commit();
  }
}

}  // namespace dopt
