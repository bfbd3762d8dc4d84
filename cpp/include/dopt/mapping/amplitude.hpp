// The posterior of an amplitude that is 0, or else N(s, s²) cut to positive values.
#pragma once

#include "dopt/base/random.hpp"

namespace dopt {

class Amplitude {
 public:
  static constexpr double kMeanOverSize = 1.2876;  // E[w] / s, if it is present

  struct Prior {
    double probability;
    double size;  // s
  };
  // Under the likelihood exp(shift × w - precision × w² / 2).
  Amplitude(const Prior& prior, double precision, double shift);

  double probability() const { return probability_; }
  double mean() const { return probability_ * standard_mean_ * deviation_; }
  double mean_square() const;
  double draw(Random& random) const;

 private:
  double deviation_;      // of the normal that is cut
  double center_;         // of that normal, in its deviations
  double standard_mean_;  // after the cut, in the same
  double probability_;
};

double draw_normal(Random& random);

}  // namespace dopt
