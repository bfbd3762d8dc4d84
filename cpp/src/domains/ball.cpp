#include "dopt/domains/ball.hpp"

#include <cmath>

#include "dopt/base/checks.hpp"

namespace dopt {
namespace {

Vector corner(double radius, VectorView center, double side) {
  if (!(radius >= 0 && radius <= kLargestWeight)) {
    fail("radius must be from zero to ", kLargestWeight, ", got ", radius);
  }
  check_values("center", center, kLargestWeight);
  return center.array() + side * radius;
}

}  // namespace

Ball::Ball(double radius, VectorView center)
    : Domain(corner(radius, center, -1), corner(radius, center, 1)),
      radius_(radius),
      center_(center),
      solver_(center, radius) {}

void Ball::finish(const Quadratic& quadratic, Solution& solution) {
  project(solution.u);
  solution.conclude(quadratic.at(solution.u), 0);
}

void Ball::maximize(const Quadratic& quadratic, const Effort& /*effort*/, Solution& solution) {
  solver_.maximize(quadratic, solution.u);
  finish(quadratic, solution);
}

void Ball::minimize(const Quadratic& quadratic, const Effort& /*effort*/, Solution& solution) {
  solver_.minimize(quadratic, solution.u);
  finish(quadratic, solution);
}

// Ends a few roundings inside, so that the point passes however its norm is summed.
void Ball::project(VectorRef u) {
  const double limit = radius_ * (1 - 4 * kEpsilon);
  for (int bit = -52; bit <= 0; ++bit) {
    const double distance = (u - center_).norm();
    if (distance <= limit) return;
    u = center_ + (limit * (1 - std::ldexp(1.0, bit)) / distance) * (u - center_);
  }
}

void Ball::draw_at(double distance, Random& random, VectorRef u) {
  random.fill_normal(u);
  u.normalize();
  u = center_ + distance * u;
  project(u);
}

void Ball::draw_uniform(Random& random, VectorRef u) {
  draw_at(radius_ * std::pow(random.uniform(), 1 / static_cast<double>(size())), random, u);
}

void Ball::draw_vertex(Random& random, VectorRef u) { draw_at(radius_, random, u); }

}  // namespace dopt
