#include "dopt/planner/edge_escape.hpp"

#include <algorithm>
#include <cmath>

namespace dopt {
namespace {

constexpr double kRecentSteps = 10;
constexpr double kToleratedShare = 0.25;
constexpr double kOctaves = 12;

double rest_of(const Domain& domain, Index channel) {
  return std::clamp(0.0, domain.lower()[channel], domain.upper()[channel]);
}

}  // namespace

bool EdgeEscape::explore(const Situation& situation, VectorRef u) const {
  Random& random = situation.random;
  const double chance = std::min(3 * (edge_share_ - kToleratedShare), 0.9);
  if (chance <= 0 || random.uniform() >= chance) return false;

  const double pick = random.uniform();
  double size = 1;
  if (pick < 0.6 && working_size_ > 0) {
    size = std::min(1.5 * working_size_, 1.0);
  } else if (pick < 0.8) {
    size = std::exp2(-kOctaves * random.uniform());
  }
  Domain& domain = situation.domain;
  domain.draw_uniform(random, u);
  for (Index i = 0; i < u.size(); ++i) u[i] += (1 - size) * (rest_of(domain, i) - u[i]);
  domain.project(u);
  return true;
}

void EdgeEscape::observe(const Domain& domain, VectorView stimulus, Status status) {
  if (status != Status::used && status != Status::on_edge) return;
  edge_share_ += ((status == Status::on_edge ? 1 : 0) - edge_share_) / kRecentSteps;
  if (status == Status::on_edge) return;
  working_size_ /= 2;
  for (Index i = 0; i < stimulus.size(); ++i) {
    const double rest = rest_of(domain, i);
    const double range = std::max(domain.upper()[i] - rest, rest - domain.lower()[i]);
    const double distance = std::min(std::abs(stimulus[i] - rest), range);
    if (range > 0) working_size_ = std::max(working_size_, distance / range);
  }
}

void EdgeEscape::save(Snapshot& snapshot) const {
  snapshot.put_number("carried.edge_share", edge_share_);
  snapshot.put_number("carried.working_size", working_size_);
}

void EdgeEscape::restore(const Snapshot& snapshot) {
  edge_share_ = snapshot.number("carried.edge_share");
  working_size_ = snapshot.number("carried.working_size");
}

}  // namespace dopt
