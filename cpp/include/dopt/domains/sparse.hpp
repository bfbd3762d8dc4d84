// At most max_active channels on, each in [0, upper]. One that was on stays off for `rest` steps.
#pragma once

#include <vector>

#include "dopt/domains/domain.hpp"
#include "dopt/solvers/sparse_maximizer.hpp"
#include "dopt/solvers/sparse_minimizer.hpp"

namespace dopt {

class Sparse final : public Domain {
 public:
  Sparse(VectorView upper, Index max_active, Index rest = 0);

  void advance(VectorView delivered) override;
  void transfer(const Transfer& field) override;
  void maximize(const Quadratic& quadratic, const Effort& effort, Solution& solution) override;
  void minimize(const Quadratic& quadratic, const Effort& effort, Solution& solution) override;
  void project(VectorRef u) override;
  void draw_uniform(Random& random, VectorRef u) override;
  void draw_vertex(Random& random, VectorRef u) override;
  void deal(const Turn& turn, Random& random, VectorRef u) override;

 private:
  void switch_on(Index count, Random& random, VectorRef u) const;
  void find_ready();
  void shuffle(std::uint64_t seed);

  double rest_;
  Vector waits_;        // the steps for which each channel is still off
  Vector ready_;        // the upper limits, with zero for those
  Index n_usable_ = 0;  // channels whose limit is now above zero
  Index max_active_;
  SparseMaximizer maximizer_;
  SparseMinimizer minimizer_;
  Vector benefit_;
  Vector scratch_;
  std::vector<Index> deck_;  // the channels that can be on, and one blank
};

}  // namespace dopt
