// How a unit's response scatters about g(drive). The defaults are those of the paper, whose noise
// is normal and added to the drive, so that the output y = g⁻¹(r) is linear in the weights.
#pragma once

#include "dopt/base/random.hpp"
#include "dopt/model/nonlinearity.hpp"

namespace dopt {

// One unit's g.
struct Link {
  const Nonlinearity& g;
  Index unit;
};

class Likelihood {
 public:
  static const Likelihood* const gaussian;
  static const Likelihood* const poisson;   // each response is a count, whose rate is g(drive)
  static const Likelihood* const synaptic;  // each lit input transmits, or fails
  virtual ~Likelihood() = default;

  virtual void check_link(const Nonlinearity& /*g*/) const {}
  // Sets the outputs y. Returns the first unit whose response is impossible, or -1, and then
  // `possible` says what is. A response that was only predicted need not be a whole number.
  virtual Index read(const Nonlinearity& g, VectorView r, bool /*predicted*/, VectorRef y) const {
    g.inverse(r, y);
    return -1;
  }
  virtual const char* possible() const { return "a number"; }

  // A simulated step draws standard noise for the drives, and then the responses about g(drive).
  virtual void draw_noise(Random& random, VectorRef normals) const { random.fill_normal(normals); }
  virtual void draw_release(Random& /*random*/, RowsView /*gains*/, VectorView /*u*/,
                            VectorRef /*noise*/) const {}
  virtual void draw_responses(Random& /*random*/, VectorRef /*r*/, VectorRef /*noise*/) const {}
  virtual double largest_response() const;

  // The log likelihood of an output near some drive η is pull × η - weight × η² / 2.
  struct Expansion {
    double weight;
    double pull;
  };
  virtual Expansion expand(Link /*link*/, double y, double /*drive*/, double noise) const {
    return {1 / noise, 1 / noise * y};
  }
  // The same for many rows at once, at a noise of 1. An output that is not finite gets zeros.
  struct Batch {
    static constexpr Index kMost = 64;  // rows, which stay in the first cache
    Index size = 0;
    double outputs[kMost] = {};
    double drives[kMost] = {};
    double weights[kMost] = {};
    double pulls[kMost] = {};
  };
  virtual void expand_all(Link link, Batch& batch) const;
  // Whether an expansion holds for all η. Then a Gram matrix sums up the rows, and the noise is
  // learned.
  virtual bool is_quadratic() const { return true; }
  // The same about the drive that is most probable after y, if it is N(predicted, variance) before.
  virtual Expansion expand_at_mode(Link link, double y, double predicted, double /*variance*/,
                                   double noise) const {
    return expand(link, y, predicted, noise);
  }
  // The mean output at a drive, and its inverse.
  virtual double mean_at(Link /*link*/, double drive) const { return drive; }
  virtual double drive_at(Link /*link*/, double mean) const { return mean; }
  // An output that no plan should expect to exceed, given the highest so far.
  virtual double ceiling(double /*highest*/) const { return kInfinity; }

  // Where a drive usually is and how far it moves, given the outputs' mean and spread.
  struct Scale {
    double level;
    double spread;
  };
  virtual Scale drive_scale(Link /*link*/, const Scale& outputs) const { return outputs; }
  virtual double least_scale() const { return 0; }  // the least scale of a response
};

}  // namespace dopt
