#include "dopt/solvers/ball_solver.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <utility>

#include "dopt/base/cholesky.hpp"

namespace dopt {
namespace {

constexpr double kLeastShift = 1e-80;

// Newton's method on 1 / ‖z(μ)‖ - 1, which is concave, so μ rises to the root without passing it.
// solve(μ) sets z and returns ‖z‖ and zᵀ(μ ± H)⁻¹z. Returns the last ‖z‖.
template <class Solve>
double raise_shift(double shift, Solve solve) {
  constexpr int kMostSteps = 300;  // it takes about five
  double previous = kInfinity;
  for (int step = 0;; ++step) {
    const auto [length, bend] = solve(shift);
    if (length <= 1 + 4 * kEpsilon || step == kMostSteps) return length;
    if (length >= previous && length < 1 + 1e-9) return length;  // only rounding is left
    shift += length * length / bend * (length - 1);
    previous = length;
  }
}

}  // namespace

BallSolver::BallSolver(VectorView center, double radius)
    : center_(center),
      radius_(radius),
      basis_(center.size()),
      factor_(padded_square(center.size())),
      diagonal_(center.size()),
      slope_(center.size()),
      point_(center.size()) {}

double BallSolver::normalize(const Quadratic& quadratic) {
  slope_ = quadratic.b;
  slope_.noalias() += quadratic.h * center_;
  const double scale =
      std::max({radius_ * quadratic.h.diagonal().maxCoeff(), slope_.cwiseAbs().maxCoeff(), 1e-200});
  slope_ /= scale;
  return radius_ / scale;
}

void BallSolver::minimize(const Quadratic& quadratic, VectorRef u) {
  const Index n = quadratic.size();
  const double weight = normalize(quadratic);
  double slack = 2 * kEpsilon;  // on the diagonal, and doubled until rounding lets H factor
  const double start = std::max(kLeastShift, slope_.norm() - weight * quadratic.h.trace());
  raise_shift(start, [&](double shift) {
    while (true) {
      factor_.topRows(n) = weight * quadratic.h;
      factor_.diagonal().array() += slack * factor_.diagonal().array().abs() + shift;
      if (cholesky(factor_, n) == n) break;
      slack *= 2;
      if (slack > 1e-6) shift = std::max(2 * shift, kEpsilon);  // a zero that rounded to below zero
      if (slack > 1e6) throw std::domain_error("H must be positive semidefinite");
    }
    point_ = -slope_;
    solve_lower(factor_.topRows(n), point_);
    solve_lower_transposed(factor_.topRows(n), point_);
    diagonal_ = point_;
    solve_lower(factor_.topRows(n), diagonal_);
    return std::pair(point_.norm(), diagonal_.squaredNorm());
  });
  u = center_ + radius_ * point_;
}

void BallSolver::maximize(const Quadratic& quadratic, VectorRef u) {
  const Index n = quadratic.size();
  basis_.compute(quadratic.h, normalize(quadratic));
  basis_.to_axes(slope_);
  for (double& slope : slope_) slope = std::abs(slope) < kEpsilon * kEpsilon ? 0 : slope;

  // Measured from the top eigenvalue, a μ next to that pole keeps its digits.
  diagonal_ = basis_.values()[n - 1] - basis_.values().array();
  const double start = std::max(kLeastShift, (slope_.cwiseAbs() - diagonal_).maxCoeff());
  const double length = raise_shift(start, [&](double shift) {
    point_ = slope_.array() / (diagonal_.array() + shift);
    return std::pair(point_.norm(), (point_.array().square() / (diagonal_.array() + shift)).sum());
  });
  // The hard case: no slope along the top axis, which takes up the length that is left.
  if (length < 1 && slope_[n - 1] == 0) point_[n - 1] = std::sqrt(1 - length * length);

  basis_.from_axes(point_);
  u = center_ + radius_ * point_;
}

}  // namespace dopt
