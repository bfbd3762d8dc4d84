// At most max_active channels on, each in [0, upper].
#pragma once

#include "dopt/domains/domain.hpp"
#include "dopt/solvers/sparse_maximizer.hpp"
#include "dopt/solvers/sparse_minimizer.hpp"

namespace dopt {

class Sparse final : public Domain {
 public:
  Sparse(VectorView upper, Index max_active);

  void maximize(const Quadratic& quadratic, const Effort& effort, Solution& solution) override;
  void minimize(const Quadratic& quadratic, const Effort& effort, Solution& solution) override;
  void project(VectorRef u) override;
  void draw_uniform(Random& random, VectorRef u) override;
  void draw_vertex(Random& random, VectorRef u) override;

 private:
  void switch_on(Index count, Random& random, VectorRef u) const;

  Index n_usable_;  // channels whose limit is above zero
  Index max_active_;
  SparseMaximizer maximizer_;
  SparseMinimizer minimizer_;
  Vector benefit_;
  Vector scratch_;
};

}  // namespace dopt
