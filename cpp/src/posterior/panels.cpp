#include "dopt/posterior/panels.hpp"

namespace dopt {

Panels::Panels(Index rows, Index cols, Shape shape)
    : rows_(rows), cols_(cols), shape_(shape), starts_((cols + kWidth - 1) / kWidth + 1) {
  starts_[0] = 0;
  for (Index panel = 0; panel < panel_count(); ++panel) {
    const Index stored = shape == Shape::upper ? (panel + 1) * kWidth : rows;
    starts_[panel + 1] = starts_[panel] + simd::padded(stored) * kWidth;
  }
  data_.setZero(starts_[panel_count()]);
}

void Panels::assign(MatrixView dense) {
  for (Index j = 0; j < cols_; ++j) {
    const Index end = shape_ == Shape::upper ? j + 1 : rows_;
    for (Index i = 0; i < end; ++i) (*this)(i, j) = dense(i, j);
  }
}

void Panels::copy_corner(MatrixRef out) const {
  using simd::kLanes;
  const Index top = rows_ - out.rows();
  const Index left = cols_ - out.cols();
  for (Index j = left; j < cols_; ++j) {
    const double* column = data_.data() + position(0, j);
    double* target = out.col(j - left).data();
    const Index end = shape_ == Shape::upper ? j + 1 : rows_;
    for (Index i = top; i < end;) {
      const Index lane = i & (kLanes - 1);
      const double* source = column + (i - lane) * kWidth + lane;
      if (lane == 0 && i + kLanes <= end) {
        simd::store(target + (i - top), simd::load(source));
        i += kLanes;
      } else {
        target[i - top] = *source;
        ++i;
      }
    }
  }
}

Matrix Panels::dense() const {
  Matrix out = Matrix::Zero(rows_, cols_);
  copy_corner(out);
  return out;
}

Panels::PerColumn Panels::panel_dots(Index panel, const double* x) const {
  Products running;
  const double* tile = data_.data() + starts_[panel];
  for (Index i = 0, rows = height(panel); i < rows; i += simd::kLanes, tile += kTile) {
    running.add(tile, simd::load(x + i));
  }
  return running.totals();
}

void Panels::dots(const double* x, Index first, double* out) const {
  for (Index panel = first / kWidth; panel < panel_count(); ++panel) {
    const PerColumn products = panel_dots(panel, x);
    for (Index c = 0; c < kWidth; ++c) out[panel * kWidth + c] = products[c];
  }
}

template <class Term>
void Panels::sum_columns(const double* v, Index first, Term term, double* out) const {
  using namespace simd;
  std::fill_n(out, height(panel_count() - 1), 0.0);
  for (Index panel = first / kWidth; panel < panel_count(); ++panel) {
    const double* tile = data_.data() + starts_[panel];
    for (Index i = 0, rows = height(panel); i < rows; i += kLanes, tile += kTile) {
      Pack total = load(out + i);
      for (Index c = 0; c < kWidth; ++c) {
        const Pack entries = load(tile + c * kLanes);
        total = fma(term(splat(v[panel * kWidth + c]), entries), entries, total);
      }
      store(out + i, total);
    }
  }
}

void Panels::combine(const double* v, Index first, double* out) const {
  sum_columns(v, first, [](simd::Pack factor, simd::Pack) { return factor; }, out);
}

void Panels::weighted_squares(const double* weights, double* out) const {
  sum_columns(
      weights, 0, [](simd::Pack factor, simd::Pack a) { return simd::mul(factor, a); }, out);
}

void Panels::add_outer(const double* v, const double* w, double sign) {
  using namespace simd;
  double* tile = data_.data();
  for (Index panel = 0, count = panel_count(); panel < count; ++panel) {
    Pack factors[kWidth];
    for (Index c = 0; c < kWidth; ++c) factors[c] = splat(sign * w[panel * kWidth + c]);
    for (Index i = 0, rows = height(panel); i < rows; i += kLanes, tile += kTile) {
      const Pack entries = load(v + i);
      for (Index c = 0; c < kWidth; ++c) {
        store(tile + c * kLanes, fma(factors[c], entries, load(tile + c * kLanes)));
      }
    }
  }
}

void Panels::add_outer_and_dots(const double* v, const double* w, const double* x, double* out) {
  using namespace simd;
  double* tile = data_.data();
  for (Index panel = 0, count = panel_count(); panel < count; ++panel) {
    Pack factors[kWidth];
    for (Index c = 0; c < kWidth; ++c) factors[c] = splat(w[panel * kWidth + c]);
    Products running;
    for (Index i = 0, rows = height(panel); i < rows; i += kLanes, tile += kTile) {
      const Pack entries = load(v + i);
      const Pack values = load(x + i);
      for (Index c = 0; c < kWidth; ++c) {
        const Pack sum = fma(factors[c], entries, load(tile + c * kLanes));
        store(tile + c * kLanes, sum);
        running.sums[c] = fma(sum, values, running.sums[c]);
      }
    }
    const PerColumn products = running.totals();
    for (Index c = 0; c < kWidth; ++c) out[panel * kWidth + c] = products[c];
  }
}

void Panels::blend(double keep, const Panels& other) {
  data_ = keep * data_ + (1 - keep) * other.data_;
}

}  // namespace dopt
