#include "dopt/solvers/sign_problem.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/simd.hpp"

namespace dopt {

SignProblem::SignProblem(Index n_channels)
    : w_(Matrix::Zero(simd::padded(n_channels + 1), n_channels + 1)),  // pages in before a step
      channels_(n_channels),
      half_width_(n_channels),
      center_(n_channels) {}

void SignProblem::assign(const Quadratic& quadratic, VectorView lower, VectorView upper) {
  center_ = (lower + upper) / 2;
  Index n = 0;
  for (Index i = 0; i < quadratic.size(); ++i) {
    if (lower[i] == upper[i]) continue;
    half_width_[n] = (upper[i] - lower[i]) / 2;
    channels_[n++] = i;
  }
  size_ = n + 1;
  const Index rows = simd::padded(size_);
  const bool centered = (center_.array() == 0).all();

  // Scaling by the largest diagonal or linear term keeps |W| ≤ 1, so no square overflows later.
  w_.col(n).head(rows).setZero();
  double trace = 0;
  scale_ = std::numeric_limits<double>::min();
  for (Index j = 0; j < n; ++j) {
    const auto h = quadratic.h.col(channels_[j]);
    w_(j, n) = half_width_[j] * (quadratic.b[channels_[j]] + (centered ? 0 : h.dot(center_)));
    const double diagonal = half_width_[j] * half_width_[j] * h[channels_[j]];
    trace += std::abs(diagonal);
    scale_ = std::max({scale_, diagonal, std::abs(w_(j, n))});
  }
  const double inverse_scale = 1 / scale_;
  w_.col(n).head(rows) *= inverse_scale;

  total_weight_ = w_.col(n).head(rows).cwiseAbs().sum();
  for (Index j = 0; j < n; ++j) {
    const double* h = quadratic.h.col(channels_[j]).data();
    double* w = w_.col(j).data();
    const double width = half_width_[j];
    simd::store(w + rows - simd::kLanes, simd::splat(0));
    if (n == quadratic.size()) {
#pragma omp simd
      for (Index i = 0; i < n; ++i) w[i] = half_width_[i] * width * h[i] * inverse_scale;
    } else {
      for (Index i = 0; i < n; ++i) w[i] = half_width_[i] * width * h[channels_[i]] * inverse_scale;
    }
    w[j] = 0;
    w[n] = w_(j, n);
    total_weight_ += w_.col(j).head(rows).cwiseAbs().sum();
  }
  tolerance_ = 1e-13 * (trace / scale_ + total_weight_);
}

void SignProblem::to_vertex(VectorView signs, VectorView lower, VectorView upper,
                            VectorRef u) const {
  u = lower;
  for (Index j = 0; j + 1 < size_; ++j) {
    if (signs[j] == signs[size_ - 1]) u[channels_[j]] = upper[channels_[j]];
  }
}

void SignProblem::multiply(const double* signs, double* out) const {
  simd::multiply(w_.data(), w_.rows(), size_, size_, signs, out);
}

}  // namespace dopt
