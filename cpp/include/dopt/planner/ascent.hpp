// Projected gradient ascent on a plan, with momentum, annealed along the plan: a stimulus enters at
// the far end hot, and cools over the passes of the last steps before it is due.
#pragma once

#include "dopt/loop/strategy.hpp"
#include "dopt/planner/rollout.hpp"

namespace dopt {

// Plans have one stimulus a column. A position is a stimulus in the coordinates that make a
// frame, such as the domain's bounding box, [-1, 1]; the plan is its projection on the domain.
class Ascent {
 public:
  // Each stimulus is held for `hold` steps, counted from the experiment's first.
  Ascent(Index n_inputs, Index capacity, Index hold);

  void frame(VectorView lower, VectorView upper);
  const Vector& half_width() const { return half_width_; }
  const Vector& amplitude() const { return amplitude_; }  // the largest magnitude of each channel
  // Slows the channels that could saturate a unit.
  void restrain(const Rollout& rollout);

  // Starts from the carried positions, of which the last may be zero: not planned yet.
  void start(const Situation& situation, MatrixView carried);
  // Starts from random signs instead.
  void scatter(Random& random, Index horizon);
  // Moves along the gradient, which it overwrites. `left` is the share of this choice's moves that
  // are still to come. Returns false if the gradient gives no direction.
  bool move(Matrix& gradient, double left, Random& random);
  // Pushes the first stimulus outwards, as more moves would have, unless that may saturate a unit.
  void settle_first(Index moves);

  auto positions() const { return position_.leftCols(horizon_); }
  void project(const Situation& situation, MatrixRef plan) const;
  void locate(MatrixView plan, MatrixRef positions) const;

 private:
  void draw_position(const Situation& situation, Index h);
  bool continues_level(Index h) const { return (phase_ + h) % hold_ != 0; }
  void tie_held_steps(Matrix& gradient);

  Index hold_;
  Index phase_ = 0;  // steps for which the first stimulus has been held already
  Index horizon_ = 0;
  Index inherited_ = 0;  // leading steps that the last plan had too
  bool has_moved_ = false;
  Vector center_;
  Vector half_width_;
  Vector inverse_half_width_;
  Vector amplitude_;
  Vector agility_;  // the share of its range in which a channel is moved about
  Matrix position_;
  Matrix velocity_;
  Matrix agilities_;  // these are laid out as the positions, so that one flat loop moves them all
  Matrix scales_;
  Matrix heats_;
  Vector shakes_;
};

}  // namespace dopt
