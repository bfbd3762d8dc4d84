// Maximising a convex quadratic over a box, rewritten as maximising σᵀWσ over signs σ.
// The box is scaled to [-1, 1], pinned channels are dropped, and one extra sign absorbs b.
// W has a zero diagonal and σ is as good as -σ.
#pragma once

#include "dopt/solvers/problem.hpp"

namespace dopt {

class SignProblem {
 public:
  explicit SignProblem(Index n_channels);

  void assign(const Quadratic& quadratic, VectorView lower, VectorView upper);
  void to_vertex(VectorView signs, VectorView lower, VectorView upper, VectorRef u) const;

  Index size() const { return size_; }
  // Columns of W are padded with zeros to whole vector packs.
  const double* column(Index j) const { return w_.col(j).data(); }
  double operator()(Index i, Index j) const { return w_(i, j); }
  // out = W σ, padded.
  void multiply(const double* signs, double* out) const;

  // One unit of σᵀWσ is worth this much of the quadratic.
  double scale() const { return scale_; }
  // Σ |W[i,j]|, an upper bound that costs nothing.
  double total_weight() const { return total_weight_; }
  // Differences of σᵀWσ below this are rounding, and count as ties.
  double tolerance() const { return tolerance_; }

 private:
  Matrix w_;
  Indices channels_;
  Vector half_width_;
  Vector center_;
  Index size_ = 0;
  double scale_ = 1;
  double total_weight_ = 0;
  double tolerance_ = 0;
};

// The best signs found so far.
struct Incumbent {
  explicit Incumbent(Index capacity) : signs(Vector::Ones(capacity)) {}

  void offer(VectorView candidate, double candidate_value) {
    if (candidate_value <= value) return;
    signs.head(candidate.size()) = candidate;
    value = candidate_value;
  }

  Vector signs;
  double value = -kInfinity;
};

}  // namespace dopt
