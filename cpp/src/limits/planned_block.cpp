#include "dopt/limits/planned_block.hpp"

#include <algorithm>

#include "dopt/base/checks.hpp"

namespace dopt {
namespace {

constexpr double kRounding = 0.02;  // of the range, which covers a converter of five bits

}  // namespace

PlannedBlock::PlannedBlock(const Domain& domain)
    : rounding_(kRounding * (domain.upper() - domain.lower())), rows_(0, domain.size() + 2) {}

void PlannedBlock::assign(RowsView rows) {
  check_shape("the plan", rows.rows(), rows.cols(), rows.rows(), rows_.cols());
  rows_ = rows;
  next_ = 0;
}

PlannedBlock::Step PlannedBlock::take(VectorView stimulus) {
  if (next_ == rows_.rows()) return {};
  const auto row = rows_.row(next_++).transpose();
  const Index c = stimulus.size();
  if (((row.head(c) - stimulus).cwiseAbs().array() > rounding_.array()).any()) return {};
  return {true, static_cast<Verdict>(std::clamp(row[c], 0.0, 2.0)),
          static_cast<Index>(std::clamp(row[c + 1], -1.0, 1e9))};
}

void PlannedBlock::save(Snapshot& snapshot) const {
  if (next_ < rows_.rows()) snapshot.put("guard.plan", rows_.bottomRows(rows_.rows() - next_));
}

void PlannedBlock::restore(const Snapshot& snapshot) {
  discard();
  if (!snapshot.has("guard.plan")) return;
  assign(snapshot.get("guard.plan", snapshot.unchecked("guard.plan").rows(), rows_.cols()));
}

}  // namespace dopt
