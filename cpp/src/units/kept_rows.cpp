#include "dopt/units/kept_rows.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/checks.hpp"

namespace dopt {

double KeptRows::Row::unusual(Index unit) const {
  if (codes[unit] == kMissing) return kNaN;
  return values[std::lower_bound(columns + size, columns + size + listed, unit) - columns];
}

KeptRows::KeptRows(Index n_regressors, Index n_outputs)
    : n_outputs_(n_outputs), lowest_(Vector::Zero(n_regressors)), highest_(lowest_) {
  if (const Index widest = std::max(n_regressors, n_outputs); widest > UINT16_MAX) {
    fail("counts and sparse priors allow at most 65535 units and regressors, got ", widest);
  }
  open_.extents.resize(kBlockRows);
  open_.columns.resize(static_cast<std::size_t>(kBlockRows * (n_regressors + n_outputs)));
  open_.values.resize(open_.columns.size());
  open_.codes.resize(static_cast<std::size_t>(kBlockRows * n_outputs));
}

void KeptRows::add(VectorView x, VectorView y, double clock) {
  const Index k = end_ % kBlockRows;
  std::uint16_t* columns = open_.columns.data() + open_entries_;
  double* values = open_.values.data() + open_entries_;
  Index size = 0;
  const auto list = [&](Index column, double value, bool wanted) {  // without a branch
    columns[size] = static_cast<std::uint16_t>(column);
    values[size] = value;
    size += wanted ? 1 : 0;
  };
  for (Index j = 0; j < x.size(); ++j) list(j, x[j], x[j] != 0);
  const Index in_x = size;
  std::uint8_t* codes = open_.codes.data() + k * n_outputs_;
  for (Index i = 0; i < n_outputs_; ++i) {
    const bool small = y[i] >= 0 && y[i] < kMissing && y[i] == static_cast<int>(y[i]);
    const Code other = std::isnan(y[i]) ? kMissing : kListed;
    codes[i] = small ? static_cast<std::uint8_t>(y[i]) : static_cast<std::uint8_t>(other);
    list(i, y[i], codes[i] == kListed);
  }
  open_.extents.data()[k] = {static_cast<std::uint32_t>(open_entries_),
                             static_cast<std::uint16_t>(in_x),
                             static_cast<std::uint16_t>(size - in_x), clock};
  open_entries_ += size;
  lowest_ = lowest_.cwiseMin(x);
  highest_ = highest_.cwiseMax(x);
  if (++end_ % kBlockRows == 0) {
    full_.push_back(std::make_shared<const Block>(Block{open_.extents,
                                                        {open_.columns.data(), columns + size},
                                                        {open_.values.data(), values + size},
                                                        open_.codes}));
    open_entries_ = 0;
  }
  keep_latest(limit_);
}

void KeptRows::keep_latest(Index limit) {
  limit_ = limit;
  begin_ = std::max(begin_, end_ - limit);
  const Index dropped = begin_ / kBlockRows - dropped_blocks_;
  full_.erase(full_.begin(), full_.begin() + dropped);
  dropped_blocks_ += dropped;
}

double KeptRows::bound(const Vector& weights) const {
  double total = 0;
  for (Index j = 0; j < lowest_.size(); ++j) {
    total += std::max(weights[j] * lowest_[j], weights[j] * highest_[j]);
  }
  return total;
}

KeptRows::Dense KeptRows::dense() const {
  const Index count = end_ - begin_;
  Dense out{Rows::Zero(count, lowest_.size()), Rows(count, n_outputs_), Rows(count, 1)};
  for (Index t = 0; t < count; ++t) {
    const Row row = (*this)[begin_ + t];
    for (Index e = 0; e < row.size; ++e) out.x(t, row.columns[e]) = row.values[e];
    for (Index i = 0; i < n_outputs_; ++i) out.y(t, i) = row.output(i);
    out.clock(t, 0) = row.clock;
  }
  return out;
}

void KeptRows::assign(const Rows& x, const Rows& y, const Rows& clock) {
  full_.clear();
  begin_ = end_ = dropped_blocks_ = open_entries_ = 0;
  for (Index t = 0; t < x.rows(); ++t) add(x.row(t).transpose(), y.row(t).transpose(), clock(t, 0));
}

}  // namespace dopt
