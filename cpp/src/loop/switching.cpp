#include "dopt/loop/switching.hpp"

#include <cmath>

#include "dopt/base/checks.hpp"

namespace dopt {

RandomSwitching::RandomSwitching(Index n_inputs, double hold)
    : hold_(hold), sides_(Vector::Zero(n_inputs)) {
  if (!(hold >= 1)) fail("hold must be at least 1 step, got ", hold);
}

// Each side is a little beyond its bound, by chance, so that a domain which cannot have all of
// them does not favour the first channels.
double RandomSwitching::choose(const Situation& situation, VectorRef u) {
  constexpr double kMostBeyond = 1e-3;
  Random& random = situation.random;
  for (double& side : sides_) {
    if (side != 0 && random.uniform() * hold_ >= 1) continue;
    const bool upwards = side == 0 ? random.coin() : side < 0;
    side = (upwards ? 1 : -1) * (1 + kMostBeyond * (1 + random.uniform()));
  }
  Domain& domain = situation.domain;
  u = (domain.upper() + domain.lower() + sides_.cwiseProduct(domain.upper() - domain.lower())) / 2;
  domain.project(u);
  return kNaN;
}

}  // namespace dopt
