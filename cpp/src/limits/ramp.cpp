#include "dopt/limits/ramp.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/checks.hpp"

namespace dopt {
namespace {

constexpr Index kShortestPeriod = 16;
constexpr double kLeastShare = 1e-12;

bool holds_small_stimuli(Domain& domain, VectorView rest) {
  Vector far = domain.upper();
  domain.project(far);
  const Vector near = rest + 1e-3 * (far - rest);
  Vector projected = near;
  domain.project(projected);
  return (projected - near).norm() < 1e-5 * (far - rest).norm();
}

}  // namespace

Ramp::Ramp(const Model& model, Domain& domain, double start)
    : period_(static_cast<double>(std::max(model.input_memory() + 1, kShortestPeriod))),
      rest_((domain.lower().array() <= 0 && domain.upper().array() >= 0)
                .select(0, (domain.lower() + domain.upper()) / 2)),
      idle_(Vector::Zero(domain.size())) {
  if (!(start >= kLeastShare && start <= 1)) fail("start must be in [1e-12, 1], got ", start);
  domain.project(rest_);
  range_ = (domain.upper() - rest_).cwiseMax(rest_ - domain.lower());
  can_scale_ = holds_small_stimuli(domain, rest_);
  shares_.setConstant(domain.size(), can_scale_ ? start : 1);
}

void Ramp::write_bounds(const Domain& domain, VectorRef lower, VectorRef upper) const {
  const auto reach = shares_.cwiseProduct(range_);
  lower = domain.lower().cwiseMax(rest_ - reach);
  upper = domain.upper().cwiseMin(rest_ + reach);
}

// In doublings a period. Without a model, only the responses can say when to stop.
double Ramp::growth_rate(Footing footing) const {
  if (footing == Footing::urgent) return 4;
  if (footing == Footing::unseen) return 0;
  if (footing == Footing::lost) return -2;
  if (usage_ < 0.5) return 1;
  if (footing == Footing::steered && usage_ < 1) return 0.5;
  return usage_ < (footing == Footing::steered ? 1.2 : 0.8) ? 0 : -2;
}

void Ramp::observe(VectorView stimulus, double usage, Footing footing) {
  if (!can_scale_) return;
  usage_ = std::max(std::min(usage, 2.0), usage_ * std::exp2(-1 / period_));
  const double growth = std::exp2(growth_rate(footing) / period_);
  for (Index i = 0; i < shares_.size(); ++i) {
    const bool pressed = std::abs(stimulus[i] - rest_[i]) >= shares_[i] * range_[i] / 2;
    idle_[i] = pressed ? 0 : idle_[i] + 1;
    if (growth > 1 && idle_[i] >= period_ / 2) continue;
    shares_[i] = std::clamp(shares_[i] * growth, kLeastShare, 1.0);
  }
}

void Ramp::save(Snapshot& snapshot) const {
  snapshot.put("ramp.shares", shares_);
  snapshot.put("ramp.idle", idle_);
  snapshot.put_number("ramp.usage", usage_);
}

void Ramp::restore(const Snapshot& snapshot) {
  shares_ = snapshot.positive_vector("ramp.shares", shares_.size());
  idle_ = snapshot.vector("ramp.idle", idle_.size());
  usage_ = snapshot.number("ramp.usage");
}

}  // namespace dopt
