#include "dopt/domains/box.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/checks.hpp"
#include "dopt/solvers/kkt_enumeration.hpp"

namespace dopt {
namespace {

// from + step, but no further from `from` than |step| after rounding.
double step_from(double from, double step) {
  const double to = from + step;
  return std::abs(to - from) > std::abs(step) ? std::nextafter(to, from) : to;
}

}  // namespace

Box::Box(VectorView lower, VectorView upper)
    : Box(lower, upper, Vector::Constant(lower.size(), kInfinity)) {}

Box::Box(VectorView lower, VectorView upper, VectorView max_step)
    : Domain(lower, upper),
      max_step_(max_step),
      slew_limited_((max_step.array() < kInfinity).any()),
      low_(lower),
      high_(upper),
      maximizer_(size()),
      minimizer_(size()) {
  check_size("max_step", max_step.size(), size());
  if (!(max_step.array() >= 0).all()) fail("max_step must not be negative or NaN");
}

// From a previous stimulus far outside the box, the bounds win over the slew limit.
void Box::follow(VectorView previous) {
  if (!slew_limited_) return;
  for (Index i = 0; i < size(); ++i) {
    low_[i] = std::clamp(step_from(previous[i], -max_step_[i]), lower()[i], upper()[i]);
    high_[i] = std::clamp(step_from(previous[i], max_step_[i]), lower()[i], upper()[i]);
  }
}

void Box::maximize(const Quadratic& quadratic, const Effort& effort, Solution& solution) {
  maximizer_.solve(quadratic, low_, high_, effort, solution);
}

void Box::minimize(const Quadratic& quadratic, const Effort& /*effort*/, Solution& solution) {
  // A channel without a square term may be free to stay put, which enumeration would not let it.
  if (size() <= 2 && quadratic.h.diagonal().minCoeff() > 0) {
    minimize_by_kkt_enumeration(quadratic, low_, high_, solution);
  } else {
    minimizer_.solve(quadratic, low_, high_, solution);
  }
}

void Box::draw_uniform(Random& random, VectorRef u) {
  for (Index i = 0; i < size(); ++i) u[i] = low_[i] + random.uniform() * (high_[i] - low_[i]);
  project(u);
}

void Box::draw_vertex(Random& random, VectorRef u) {
  for (Index i = 0; i < size(); ++i) u[i] = random.coin() ? high_[i] : low_[i];
}

}  // namespace dopt
