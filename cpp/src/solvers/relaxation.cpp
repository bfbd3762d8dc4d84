#include "dopt/solvers/relaxation.hpp"

#include "dopt/base/random.hpp"
#include "dopt/base/simd.hpp"

namespace dopt {

Relaxation::Relaxation(Index capacity)
    : start_(kRank, capacity), vectors_(kRank, capacity), multipliers_(capacity) {
  Random random(0);
  for (Index i = 0; i < capacity; ++i) {
    random.fill_normal(start_.col(i));
    start_.col(i).normalize();
  }
}

void Relaxation::restart() {
  vectors_ = start_;
  multipliers_.setZero();
}

// v[i] ← the direction of g = Σ_j W[i,j] v[j], overshot for faster convergence; y[i] = ‖g‖.
void Relaxation::sweep(const SignProblem& problem, Index count, const Meter& meter) {
  constexpr double kOvershoot = 0.6;
  const Index n = problem.size();
  Eigen::Matrix<double, kRank, 1> pull;
  for (Index sweep = 0; sweep < count && meter.in_time(); ++sweep) {
    for (Index i = 0; i < n; ++i) {
      simd::multiply(vectors_.data(), kRank, kRank, n, problem.column(i), pull.data());
      const double length = pull.norm();
      multipliers_[i] = length;
      if (length < 1e-100) continue;
      pull = (1 + kOvershoot) * pull - (kOvershoot * length) * vectors_.col(i);
      vectors_.col(i) = pull * (1 / pull.norm());
    }
  }
}

void Relaxation::project(Index reference, VectorRef out) const {
  for (Index i = 0; i < out.size(); ++i) out[i] = vectors_.col(i).dot(vectors_.col(reference));
}

}  // namespace dopt
