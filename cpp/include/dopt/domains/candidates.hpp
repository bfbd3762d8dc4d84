// A fixed library of stimuli.
#pragma once

#include "dopt/domains/domain.hpp"

namespace dopt {

class Candidates final : public Domain {
 public:
  explicit Candidates(RowsView rows);

  void maximize(const Quadratic& quadratic, const Effort& effort, Solution& solution) override;
  void minimize(const Quadratic& quadratic, const Effort& effort, Solution& solution) override;
  bool is_slow() const override { return library_.size() > 10000; }
  void project(VectorRef u) override { move_to_nearest(library_, u); }
  void project_roughly(VectorRef u) override { move_to_nearest(shortlist_, u); }
  void draw_uniform(Random& random, VectorRef u) override;
  void draw_vertex(Random& random, VectorRef u) override { draw_uniform(random, u); }

 private:
  void solve(const Quadratic& quadratic, double sign, Solution& solution) const;
  void move_to_nearest(const Matrix& tiles, VectorRef u) const;

  Index count_;
  // Stimuli in tiles, with one channel of a tile a column, so that a tile is scored at once.
  Matrix library_;
  Matrix shortlist_;
};

}  // namespace dopt
