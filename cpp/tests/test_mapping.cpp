#include <cmath>

#include "dopt/mapping/amplitude.hpp"
#include "testing.hpp"

namespace dopt::testing {
namespace {

TEST(an_amplitude_has_the_posterior_that_quadrature_gives) {
  Random random(1);
  const Amplitude::Prior prior{0.3, 0.8};
  for (const double precision : {0.0, 2.0, 900.0}) {
    for (const double estimate : {-1.0, 0.0, 0.1, 0.7}) {
      double slab = 0;
      double moments[3] = {};
      for (int k = 0; k < 200000; ++k) {
        const double w = (k + 0.5) * 4e-5;
        const double density = std::exp(-std::pow(w / prior.size - 1, 2) / 2);
        const double likelihood = std::exp(precision * w * (estimate - w / 2));
        slab += density;
        for (int n = 0; n < 3; ++n) moments[n] += density * likelihood * std::pow(w, n);
      }
      const double total = moments[0] + slab * (1 - prior.probability) / prior.probability;
      const Amplitude found(prior, precision, precision * estimate);
      CHECK(std::abs(found.probability() * total / moments[0] - 1) < 1e-3);
      CHECK(std::abs(found.mean() * total / moments[1] - 1) < 1e-3);
      CHECK(std::abs(found.mean_square() * total / moments[2] - 1) < 1e-2);

      const Amplitude present({1, prior.size}, precision, precision * estimate);
      double sum = 0;
      for (int k = 0; k < 10000; ++k) sum += present.draw(random);
      CHECK(std::abs(sum / 10000 * moments[0] / moments[1] - 1) < 0.05);
    }
  }
}

}  // namespace
}  // namespace dopt::testing
