#include "dopt/domains/embedded.hpp"

#include "dopt/base/checks.hpp"

namespace dopt {
namespace {

Vector placed(const Vector& values, const Indices& chosen, Index size) {
  check_size("the chosen inputs", chosen.size(), values.size());
  if (chosen.minCoeff() < 0 || chosen.maxCoeff() >= size) fail("a chosen input is out of range");
  Vector whole = Vector::Zero(size);
  for (Index k = 0; k < chosen.size(); ++k) whole[chosen[k]] = values[k];
  return whole;
}

}  // namespace

Embedded::Embedded(std::unique_ptr<Domain> domain, const Indices& chosen, Index size)
    : Domain(placed(domain->lower(), chosen, size), placed(domain->upper(), chosen, size)),
      domain_(std::move(domain)),
      chosen_(chosen),
      part_(chosen.size()),
      h_(chosen.size(), chosen.size()),
      b_(chosen.size()) {}

Vector& Embedded::gathered(VectorView u) {
  for (Index k = 0; k < chosen_.size(); ++k) part_.u[k] = u[chosen_[k]];
  return part_.u;
}

void Embedded::scatter(VectorRef u) const {
  u.setZero();
  for (Index k = 0; k < chosen_.size(); ++k) u[chosen_[k]] = part_.u[k];
}

void Embedded::solve(Solver solver, const Quadratic& quadratic, const Effort& effort,
                     Solution& solution) {
  b_ = gathered(quadratic.b);
  for (Index k = 0; k < chosen_.size(); ++k) h_.col(k) = gathered(quadratic.h.col(chosen_[k]));
  gathered(solution.u);
  ((*domain_).*solver)({h_, b_}, effort, part_);
  scatter(solution.u);
  solution.value = part_.value;
  solution.bound = part_.bound;
  solution.optimal = part_.optimal;
}

void Embedded::project(VectorRef u) {
  domain_->project(gathered(u));
  scatter(u);
}

void Embedded::project_roughly(VectorRef u) {
  domain_->project_roughly(gathered(u));
  scatter(u);
}

void Embedded::draw_uniform(Random& random, VectorRef u) {
  domain_->draw_uniform(random, part_.u);
  scatter(u);
}

void Embedded::draw_vertex(Random& random, VectorRef u) {
  domain_->draw_vertex(random, part_.u);
  scatter(u);
}

}  // namespace dopt
