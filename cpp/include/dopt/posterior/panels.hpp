// A matrix stored for streaming: panels of four columns, interleaved one vector pack at a time,
// so that a pass over the matrix reads memory strictly in order.
#pragma once

#include <array>

#include "dopt/base/simd.hpp"

namespace dopt {

class Panels {
 public:
  static constexpr Index kWidth = 4;
  using PerColumn = std::array<double, kWidth>;
  // An upper triangle stores each panel only down to its diagonal.
  enum class Shape { full, upper };

  Panels(Index rows, Index cols, Shape shape);

  // Vectors passed by pointer have this size and are padded with zeros.
  static Index padded(Index size) { return simd::round_up(size, std::max(kWidth, simd::kLanes)); }

  Index rows() const { return rows_; }
  Index cols() const { return cols_; }
  Index panel_count() const { return starts_.size() - 1; }
  Index height(Index panel) const { return (starts_[panel + 1] - starts_[panel]) / kWidth; }
  const double* panel(Index index) const { return data_.data() + starts_[index]; }
  double& operator()(Index i, Index j) { return data_[position(i, j)]; }
  double operator()(Index i, Index j) const { return data_[position(i, j)]; }

  void assign(MatrixView dense);
  // Copies the bottom right corner of out's size. Of an upper triangle, only that is written.
  void copy_corner(MatrixRef out) const;
  Matrix dense() const;

  // out[j] = column(j)ᵀ x, for j from the start of the panel that holds column `first`.
  void dots(const double* x, Index first, double* out) const;
  // out = Σ v[j] column(j), over the same columns.
  void combine(const double* v, Index first, double* out) const;
  // out[i] = Σ_j weights[j] A[i,j]²
  void weighted_squares(const double* weights, double* out) const;
  void scale(double factor) { data_ *= factor; }
  // A += sign v wᵀ
  void add_outer(const double* v, const double* w, double sign = 1);
  // The same and then all the `dots`, to the bit, in one pass that loads each entry once.
  void add_outer_and_dots(const double* v, const double* w, const double* x, double* out);
  // A = keep A + (1 - keep) other
  void blend(double keep, const Panels& other);

  // One pass that takes each column's product with x and then changes that column.
  //   prepare(j, products) gets the products of the panel that starts at column j, and returns
  //   change(tile, i), which rewrites that panel's kWidth packs at row i.
  // The next panel's products are taken while this one is rewritten, which keeps memory busy.
  template <class Prepare>
  void sweep(const double* x, Prepare&& prepare);

 private:
  static constexpr Index kTile = kWidth * simd::kLanes;

  // Running products of one panel with a vector.
  struct Products {
    simd::Pack sums[kWidth] = {};
    void add(const double* tile, simd::Pack x) {
      for (Index c = 0; c < kWidth; ++c) {
        sums[c] = simd::fma(simd::load(tile + c * simd::kLanes), x, sums[c]);
      }
    }
    PerColumn totals() const {
      return {simd::sum(sums[0]), simd::sum(sums[1]), simd::sum(sums[2]), simd::sum(sums[3])};
    }
  };

  Index position(Index i, Index j) const {
    return starts_[j / kWidth] + i / simd::kLanes * kTile + j % kWidth * simd::kLanes +
           i % simd::kLanes;
  }
  PerColumn panel_dots(Index panel, const double* x) const;
  // out[i] = Σ_j term(v[j], A[i,j]) A[i,j]
  template <class Term>
  void sum_columns(const double* v, Index first, Term term, double* out) const;

  Index rows_;
  Index cols_;
  Shape shape_;
  Indices starts_;
  Vector data_;
};

template <class Prepare>
void Panels::sweep(const double* x, Prepare&& prepare) {
  PerColumn products = panel_dots(0, x);
  const Index last = panel_count() - 1;
  double* tile = data_.data();
  for (Index panel = 0; panel < last; ++panel) {
    const auto change = prepare(panel * kWidth, products);
    const Index rows = height(panel);
    const Index next_rows = height(panel + 1);
    const double* next = tile + rows * kWidth;
    Products running;
    Index i = 0;
    for (; i < rows; i += simd::kLanes, tile += kTile, next += kTile) {
      running.add(next, simd::load(x + i));
      change(tile, i);
    }
    for (; i < next_rows; i += simd::kLanes, next += kTile) running.add(next, simd::load(x + i));
    products = running.totals();
  }
  const auto change = prepare(last * kWidth, products);
  for (Index i = 0, rows = height(last); i < rows; i += simd::kLanes, tile += kTile) {
    change(tile, i);
  }
}

}  // namespace dopt
