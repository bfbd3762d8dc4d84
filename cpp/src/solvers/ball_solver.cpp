#include "dopt/solvers/ball_solver.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace dopt {

BallSolver::BallSolver(Index size)
    : tridiagonal_(size),
      eigen_(size),
      curvature_(size),
      off_diagonal_(size - 1),
      slope_(size),
      point_(size) {}

// With u = center + radius z, the objective is radius (zᵀ(radius H)z + 2(H center + b)ᵀz) + const.
// Eigen's one-call eigensolver allocates, so the reflections to tridiagonal form are applied here.
void BallSolver::solve(const Quadratic& quadratic, double sign, VectorView center, double radius,
                       VectorRef u) {
  const Index n = quadratic.size();
  point_ = quadratic.b;
  point_.noalias() += quadratic.h * center;
  const double scale =
      std::max({radius * quadratic.h.diagonal().maxCoeff(), point_.cwiseAbs().maxCoeff(), 1e-200});
  point_ *= sign / scale;
  tridiagonal_.compute(quadratic.h * (sign * radius / scale));
  curvature_ = tridiagonal_.diagonal();
  for (Index k = 0; k + 1 < n; ++k) off_diagonal_[k] = tridiagonal_.packedMatrix()(k + 1, k);
  eigen_.computeFromTridiagonal(curvature_, off_diagonal_);
  if (eigen_.info() != Eigen::Success) throw std::domain_error("H's eigenvalues did not converge");

  for (Index k = 0; k + 1 < n; ++k) reflect(k, point_);
  slope_.noalias() = eigen_.eigenvectors().transpose() * point_;
  solve_diagonal();
  slope_.noalias() = eigen_.eigenvectors() * point_;
  for (Index k = n - 2; k >= 0; --k) reflect(k, slope_);
  u = center + radius * slope_;
}

// v ← (I - scale h hᵀ) v for the k-th Householder vector h = [0; 1; tail].
void BallSolver::reflect(Index k, VectorRef v) const {
  const Index rest = v.size() - k - 2;
  const auto tail = tridiagonal_.packedMatrix().col(k).tail(rest);
  const double step = tridiagonal_.scale(k) * (v[k + 1] + tail.dot(v.tail(rest)));
  v[k + 1] -= step;
  v.tail(rest) -= step * tail;
}

// Minimises Σ λ[i] z[i]² + 2 g[i] z[i] over ‖z‖ ≤ 1: z = -g / (λ + μ) for the least μ ≥ 0 that
// makes λ + μ ≥ 0 and ‖z‖ ≤ 1.
void BallSolver::solve_diagonal() {
  const double lowest = eigen_.eigenvalues()[0];
  const bool on_sphere = lowest < -64 * kEpsilon;
  // Measured from the least admissible μ, a root next to a pole keeps its digits.
  curvature_ = (eigen_.eigenvalues().array() - (on_sphere ? lowest : 0)).max(0.0);
  slope_ = (slope_.array().abs() < kEpsilon * kEpsilon).select(0, slope_);
  double shift = std::max(1e-100, (slope_.cwiseAbs() - curvature_).maxCoeff());
  double length = 0;
  // Newton's method on 1 / ‖z‖ - 1, which is concave, rises to the root without overshooting.
  for (int iteration = 0; iteration < 200; ++iteration) {
    point_ = -slope_.array() / (curvature_.array() + shift);
    length = point_.norm();
    if (length <= 1 + 2 * kEpsilon) break;
    const double bend = (point_.array().square() / (curvature_.array() + shift)).sum();
    shift += length * length / bend * (length - 1);
  }
  if (on_sphere && length < 1 && slope_[0] == 0) {
    point_[0] = std::sqrt(1 - length * length);  // the hard case: no slope along the extreme axis
  }
}

}  // namespace dopt
