// The stimuli that a rig can deliver.
#pragma once

#include "dopt/base/random.hpp"
#include "dopt/solvers/problem.hpp"

namespace dopt {

// A step of a shuffled round robin.
struct Turn {
  std::uint64_t seed;  // of all its shuffles
  Index step;
  Index hold;  // steps for which each channel stays on
};

// Constructors allocate all the solvers' space; no other call allocates.
class Domain {
 public:
  virtual ~Domain() = default;

  Index size() const { return lower_.size(); }
  // The smallest box around all that can ever be delivered.
  const Vector& lower() const { return lower_; }
  const Vector& upper() const { return upper_; }

  // Whether a channel is an input that the rig only measures. The domain holds it at zero.
  virtual bool is_measured(Index /*channel*/) const { return false; }

  // Narrows the domain to what may come after this stimulus, for all the calls below.
  virtual void follow(VectorView /*previous*/) {}
  // For a domain that remembers further back: called once with each stimulus that was delivered.
  virtual void advance(VectorView /*delivered*/) {}
  virtual void transfer(const Transfer& /*field*/) {}

  // A solver may start from solution.u.
  virtual void maximize(const Quadratic& quadratic, const Effort& effort, Solution& solution) = 0;
  virtual void minimize(const Quadratic& quadratic, const Effort& effort, Solution& solution) = 0;
  // Whether a solve may take more than a few microseconds.
  virtual bool is_slow() const { return size() > 16; }

  // Replaces u by the nearest point of the domain.
  virtual void project(VectorRef u) = 0;
  // The same where a cheap point of the domain near u will do.
  virtual void project_roughly(VectorRef u) { project(u); }

  virtual void draw_uniform(Random& random, VectorRef u) = 0;
  virtual void draw_vertex(Random& random, VectorRef u) = 0;
  // The best that chance can do. Where only a few channels can be on, they take their turns.
  virtual void deal(const Turn& /*turn*/, Random& random, VectorRef u) { draw_vertex(random, u); }

 protected:
  Domain(VectorView lower, VectorView upper);

 private:
  Vector lower_;
  Vector upper_;
};

}  // namespace dopt
