// Rows [x y] that are gone over again and again. Counts and lights are mostly zero, so only the
// other entries are stored. Full blocks of rows never change, and copies share them.
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "dopt/base/step_log.hpp"

namespace dopt {

class KeptRows {
  // An output is one byte if it is a small count or NaN, and else an entry after those of x.
  enum Code : std::uint8_t { kMissing = 254, kListed = 255 };
  struct Extent {
    std::uint32_t start;
    std::uint16_t in_x;
    std::uint16_t in_y;
    double clock;
  };

 public:
  struct Row {
    const std::uint16_t* columns;  // of the entries of x that are not zero, in order
    const double* values;
    Index size;
    double clock;
    const std::uint8_t* codes;
    Index listed;

    double dot(const double* weights) const {
      double total = 0;
      for (Index e = 0; e < size; ++e) total += values[e] * weights[columns[e]];
      return total;
    }
    double output(Index unit) const { return codes[unit] < kMissing ? codes[unit] : unusual(unit); }
    double unusual(Index unit) const;
  };

  KeptRows(Index n_regressors, Index n_outputs);

  void add(VectorView x, VectorView y, double clock);
  void keep_latest(Index limit);

  // Rows keep their numbers when older ones are dropped.
  Index begin() const { return begin_; }
  Index end() const { return end_; }
  Row operator[](Index t) const {
    const auto number = static_cast<std::size_t>(t / kBlockRows - dropped_blocks_);
    const Block& block = number < full_.size() ? *full_[number] : open_;
    const Index k = t % kBlockRows;
    const Extent& extent = block.extents.data()[k];
    return {block.columns.data() + extent.start,
            block.values.data() + extent.start,
            extent.in_x,
            extent.clock,
            block.codes.data() + k * n_outputs_,
            extent.in_y};
  }
  // No row has a greater wᵀx.
  double bound(const Vector& weights) const;

  struct Dense {
    Rows x;
    Rows y;
    Rows clock;
  };
  Dense dense() const;
  void assign(const Rows& x, const Rows& y, const Rows& clock);

 private:
  static constexpr Index kBlockRows = 128;  // memory is taken and freed by so many
  struct Block {
    std::vector<Extent> extents;
    std::vector<std::uint16_t> columns;
    std::vector<double> values;
    std::vector<std::uint8_t> codes;
  };

  Index n_outputs_;
  Index limit_ = kKeepAll;
  Index begin_ = 0;
  Index end_ = 0;
  Index dropped_blocks_ = 0;
  std::vector<std::shared_ptr<const Block>> full_;
  Block open_;  // with room for rows that have no zeros
  Index open_entries_ = 0;
  Vector lowest_;  // of each regressor
  Vector highest_;
};

}  // namespace dopt
