// The invertible function g in r = g(y), applied to each unit on its own.
#pragma once

#include "dopt/base/types.hpp"

namespace dopt {

// All vectors have one entry per unit, but `forward` and `slope` may be given whole vector packs
// instead, which is faster; they may then write any finite value to the padding.
class Nonlinearity {
 public:
  virtual ~Nonlinearity() = default;

  virtual void forward(VectorView y, VectorRef r) const = 0;
  // Infinite on the edge of the range, NaN beyond it.
  virtual void inverse(VectorView r, VectorRef y) const = 0;
  // g'(y), where r = g(y). The default is a finite difference.
  virtual void slope(VectorView y, VectorView r, VectorRef out) const;
  // Of lower limits, for a side of -1, or of upper ones. A limit beyond g's range is none: its
  // drive is infinite, on the side to which g sends it.
  Vector drives_of_limits(VectorView limits, double side) const;
  // Outside (low, high), y is in saturation; `width` is how far it must move to matter.
  struct Responsive {
    double low = -kInfinity;
    double high = kInfinity;
    double width = 1;
  };
  virtual Responsive responsive(Index /*unit*/) const { return {}; }

  // Whether g can be the rate of counts. Only then are the three below defined.
  virtual bool gives_rates() const { return false; }
  struct Rate {
    double value;      // g(y)
    double log_slope;  // g'(y) / g(y)
  };
  virtual Rate rate_at(Index /*unit*/, double /*y*/) const { return {kNaN, kNaN}; }
  // The same for a whole number of vector packs.
  virtual void rates_at(Index unit, Index count, const double* y, double* values,
                        double* log_slopes) const;
  virtual double drive_at(Index /*unit*/, double /*rate*/) const { return kNaN; }

  Index size() const { return lower_.size(); }
  // The range of g.
  const Vector& lower() const { return lower_; }
  const Vector& upper() const { return upper_; }

 protected:
  Nonlinearity(VectorView lower, VectorView upper);

 private:
  Vector lower_;
  Vector upper_;
};

// With z = gain y:   tanh, logistic: that curve of z, stretched over (lower, upper)
//                    softplus, exp:  lower + that curve of z
//                    leaky_relu:     z, times `leak` where z is negative
enum class Curve { identity, tanh, logistic, softplus, exp, leaky_relu };

class StandardNonlinearity final : public Nonlinearity {
 public:
  // With unit gain and the curve's own range.
  StandardNonlinearity(Curve curve, Index n_units);
  StandardNonlinearity(Curve curve, VectorView gain, VectorView lower, VectorView upper,
                       double leak);

  void forward(VectorView y, VectorRef r) const override;
  void inverse(VectorView r, VectorRef y) const override;
  void slope(VectorView y, VectorView r, VectorRef out) const override;
  Responsive responsive(Index unit) const override;
  bool gives_rates() const override;
  Rate rate_at(Index unit, double y) const override;
  void rates_at(Index unit, Index count, const double* y, double* values,
                double* log_slopes) const override;
  double drive_at(Index unit, double rate) const override {
    return invert(unit, rate) / gain_[unit];
  }

 private:
  void forward_sigmoid(const double* y, Index first, double* r) const;
  double invert(Index unit, double r) const;

  Curve curve_;
  Vector gain_;  // these three are padded
  Vector low_;
  Vector high_;
  Vector single_low_;  // the edges as single precision stores them
  Vector single_high_;
  double leak_;
};

}  // namespace dopt
