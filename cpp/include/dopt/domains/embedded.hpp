// A domain over the inputs that are chosen, among others that are only measured and are zero here.
#pragma once

#include <memory>

#include "dopt/domains/domain.hpp"

namespace dopt {

class Embedded final : public Domain {
 public:
  // `chosen` has the place of each of the domain's channels among `size`.
  Embedded(std::unique_ptr<Domain> domain, const Indices& chosen, Index size);

  bool is_measured(Index channel) const override { return !(chosen_.array() == channel).any(); }
  void follow(VectorView previous) override { domain_->follow(gathered(previous)); }
  void advance(VectorView delivered) override { domain_->advance(gathered(delivered)); }
  void transfer(const Transfer& field) override { domain_->transfer(field); }
  void maximize(const Quadratic& quadratic, const Effort& effort, Solution& solution) override {
    solve(&Domain::maximize, quadratic, effort, solution);
  }
  void minimize(const Quadratic& quadratic, const Effort& effort, Solution& solution) override {
    solve(&Domain::minimize, quadratic, effort, solution);
  }
  void project(VectorRef u) override;
  void project_roughly(VectorRef u) override;
  void draw_uniform(Random& random, VectorRef u) override;
  void draw_vertex(Random& random, VectorRef u) override;

 private:
  using Solver = void (Domain::*)(const Quadratic&, const Effort&, Solution&);
  void solve(Solver solver, const Quadratic& quadratic, const Effort& effort, Solution& solution);
  Vector& gathered(VectorView u);
  void scatter(VectorRef u) const;

  std::unique_ptr<Domain> domain_;
  Indices chosen_;
  Solution part_;
  Matrix h_;
  Vector b_;
};

}  // namespace dopt
