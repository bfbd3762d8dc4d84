#include "dopt/solvers/problem.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/checks.hpp"
#include "dopt/base/cholesky.hpp"

namespace dopt {

double Quadratic::at(VectorView u) const {
  double total = 0;
  for (Index j = 0; j < size(); ++j) {
    if (u[j] != 0) total += u[j] * (h.col(j).dot(u) + 2 * b[j]);
  }
  return total;
}

void check_quadratic(const Quadratic& quadratic, Matrix* factor) {
  const Index n = quadratic.size();
  const auto& h = quadratic.h;
  check_shape("H", h.rows(), h.cols(), n, n);
  check_values("b", quadratic.b);
  check_symmetric("H", h, kLargestValue);
  // Rounding leaves a computed singular matrix with small negative eigenvalues.
  constexpr double kStretch = 1 + 1e-9;
  const double slack = std::max(1e-13 * h.diagonal().maxCoeff(), 1e-300);
  const auto reject = [](const auto&... evidence) {
    fail("H must be positive semidefinite, got ", evidence...);
  };
  for (Index j = 0; j < n; ++j) {
    if (h(j, j) < -slack) reject(h(j, j), " on its diagonal at index ", j);
  }
  if (factor != nullptr) {
    factor->topRows(n) = h;
    factor->diagonal().array() = h.diagonal().array() * kStretch + slack;
    const Index finished = cholesky(*factor, n);
    if (finished < n) reject("a pivot of ", (*factor)(finished, finished), " at index ", finished);
    return;
  }
  for (Index j = 0; j < n; ++j) {
    const auto limits = (h.diagonal().array() + slack) * (h(j, j) * kStretch + slack);
    if ((h.col(j).array().square() > limits).any()) reject("a negative minor in column ", j);
  }
}

void Solution::conclude(double value_at_u, double slack) {
  value = value_at_u;
  bound = value + slack;
  optimal = slack == 0;
}

double Solution::gap() const {
  return bound == value ? 0 : std::abs(bound - value) / std::max(std::abs(bound), std::abs(value));
}

}  // namespace dopt
