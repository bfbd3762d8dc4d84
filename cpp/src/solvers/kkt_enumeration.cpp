#include "dopt/solvers/kkt_enumeration.hpp"

#include <array>

#include "dopt/base/checks.hpp"
#include "dopt/base/cholesky.hpp"
#include "dopt/base/simd.hpp"

namespace dopt {

// Some minimiser has a positive definite free block, so singular patterns are passed over.
void minimize_by_kkt_enumeration(const Quadratic& quadratic, VectorView lower, VectorView upper,
                                 Solution& solution) {
  const Index n = quadratic.size();
  if (n > kMostKktChannels) fail("at most ", kMostKktChannels, " channels can be enumerated");
  using Small = Eigen::Matrix<double, Eigen::Dynamic, 1, 0, kMostKktChannels, 1>;
  Eigen::Matrix<double, simd::padded(kMostKktChannels), kMostKktChannels> block;
  block.setZero();
  std::array<Index, kMostKktChannels> free{};
  Index patterns = 1;
  for (Index i = 0; i < n; ++i) patterns *= 3;

  double least = kInfinity;
  for (Index pattern = 0; pattern < patterns; ++pattern) {
    Small u = Small::Zero(n);
    Index n_free = 0;
    for (Index i = 0, digits = pattern; i < n; ++i, digits /= 3) {
      if (digits % 3 == 0) {
        free[n_free++] = i;
      } else {
        u[i] = digits % 3 == 1 ? lower[i] : upper[i];
      }
    }
    Small step(n_free);
    for (Index j = 0; j < n_free; ++j) {
      step[j] = -quadratic.b[free[j]] - quadratic.h.col(free[j]).dot(u);
      for (Index i = j; i < n_free; ++i) block(i, j) = quadratic.h(free[i], free[j]);
    }
    if (cholesky(block, n_free, 4 * kEpsilon) < n_free) continue;
    const auto factor = block.topLeftCorner(n_free, n_free);
    solve_lower(factor, step);
    solve_lower_transposed(factor, step);
    for (Index j = 0; j < n_free; ++j) u[free[j]] = step[j];
    if ((u.array() < lower.array() || u.array() > upper.array()).any()) continue;
    const double value = quadratic.at(u);
    if (value < least) {
      least = value;
      solution.u = u;
    }
  }
  solution.conclude(quadratic.at(solution.u), 0);
}

}  // namespace dopt
