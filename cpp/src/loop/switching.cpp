#include "dopt/loop/switching.hpp"

#include <utility>

#include "dopt/base/checks.hpp"

namespace dopt {
namespace {

constexpr double kMostBeyond = 1e-3;  // enough to break ties, and too little to matter otherwise

}  // namespace

RandomSwitching::RandomSwitching(Index n_inputs, double hold)
    : hold_(hold), sides_(Vector::Zero(n_inputs)) {
  if (!(hold >= 1)) fail("hold must be at least 1 step, got ", hold);
}

// Each side is a little beyond its bound, by chance, so that a domain which cannot have all of
// them does not favour the first channels.
double RandomSwitching::choose(const Situation& situation, VectorRef u) {
  Random& random = situation.random;
  for (double& side : sides_) {
    if (side != 0 && random.uniform() * hold_ >= 1) continue;
    const bool upwards = side == 0 ? random.coin() : side < 0;
    side = (upwards ? 1 : -1) * (1 + kMostBeyond * (1 + random.uniform()));
  }
  Domain& domain = situation.domain;
  u = (domain.upper() + domain.lower() + sides_.cwiseProduct(domain.upper() - domain.lower())) / 2;
  domain.project(u);
  has_chosen_ = true;
  return kNaN;
}

// After a block, the signal goes on from the sides at which that ended.
void RandomSwitching::observe(const Domain& domain, VectorView stimulus, Status /*status*/) {
  if (std::exchange(has_chosen_, false)) return;
  for (Index i = 0; i < sides_.size(); ++i) {
    sides_[i] = 2 * stimulus[i] > domain.lower()[i] + domain.upper()[i] ? 1 + kMostBeyond
                                                                        : -1 - kMostBeyond;
  }
}

void RandomSwitching::save(Snapshot& snapshot) const {
  snapshot.put("carried.sides", sides_);
  snapshot.put_number("carried.has_chosen", has_chosen_ ? 1 : 0);
}

void RandomSwitching::restore(const Snapshot& snapshot) {
  sides_ = snapshot.vector("carried.sides", sides_.size());
  has_chosen_ = snapshot.count("carried.has_chosen") != 0;
}

}  // namespace dopt
