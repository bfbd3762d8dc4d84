#include "dopt/limits/ramp.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/checks.hpp"

namespace dopt {
namespace {

constexpr Index kShortestPeriod = 16;
constexpr double kClearUsage = 0.25;  // noise alone hardly ever gives as much
constexpr double kFirstReserve = 0.6;
constexpr double kReserveFreed = 0.1;  // each period in which the model steers sizeable responses
constexpr double kLeastShare = 1e-12;
constexpr double kResumedShare = 1.0 / 8;  // of the proven one, however far it had faded
constexpr double kRecovery = 3;            // times as fast as the first growth

bool holds_small_stimuli(Domain& domain, VectorView rest) {
  Vector far = domain.upper();
  domain.project(far);
  const Vector near = rest + 1e-3 * (far - rest);
  Vector projected = near;
  domain.project(projected);
  return (projected - near).norm() < 1e-5 * (far - rest).norm();
}

}  // namespace

Ramp::Ramp(const Model& model, Domain& domain, const Limits& limits)
    : period_(static_cast<double>(std::max(model.input_memory() + 1, kShortestPeriod))),
      telling_share_(std::clamp(4 * limits.start, 0.1, 0.9)),
      reserve_(kFirstReserve),
      may_wind_up_(model.input_lags > 1 || model.unit_lags > 1 || model.features),
      rest_((domain.lower().array() <= 0 && domain.upper().array() >= 0)
                .select(0, (domain.lower() + domain.upper()) / 2)),
      idle_(Vector::Zero(domain.size())),
      leaning_(idle_),
      furthest_(Vector::Zero(2 * domain.size())) {
  const double start = limits.start;
  if (!(start >= kLeastShare && start <= 1)) fail("start must be in [1e-12, 1], got ", start);
  domain.project(rest_);
  can_scale_ = holds_small_stimuli(domain, rest_);
  proven_ = shares_.setConstant(domain.size(), can_scale_ ? start : 1);
  rest_at(domain, Vector(rest_));
  if (!limits.operating_point) return;

  const Vector& point = *limits.operating_point;
  check_size("operating_point", point.size(), domain.size());
  check_values("operating_point", point);
  rest_at(domain, point);
  for (Index i = 0; i < point.size(); ++i) {
    if (std::abs(rest_[i] - point[i]) <= 1e-9 * range_[i]) continue;
    fail("operating_point must be in the domain, got ", point[i], " on channel ", i,
         " where the nearest point has ", rest_[i]);
  }
}

void Ramp::rest_at(Domain& domain, VectorView stimulus) {
  rest_ = stimulus;
  domain.follow(rest_);
  domain.project(rest_);
  measure_range(domain);
}

void Ramp::measure_range(const Domain& domain) {
  range_ = (domain.upper() - rest_).cwiseMax(rest_ - domain.lower());
}

void Ramp::write_bounds(const Domain& domain, VectorRef lower, VectorRef upper) const {
  const auto reach = shares_.cwiseProduct(range_);
  lower = domain.lower().cwiseMax(rest_ - reach);
  upper = domain.upper().cwiseMin(rest_ + reach);
}

// In doublings a period. Without a model, only the responses can say when to stop, and they say it
// early: a stimulus that is held for once can do several times what its switching did.
double Ramp::growth_rate(Footing footing) const {
  if (footing == Footing::urgent) return 4;
  if (footing == Footing::unseen) return 0;
  if (footing == Footing::lost) return -2;
  if (!may_wind_up_ && usage_ < 0.5) return 1;
  if (footing == Footing::blind && usage_ > 0.3 && usage_ < 0.5) return 0.25;
  if (footing == Footing::steered && usage_ > kClearUsage && usage_ < 1) return 0.5;
  if (usage_ < 0.5) return 1;
  return usage_ < (footing == Footing::steered ? 1.2 : 0.8) ? 0 : -2;
}

// A share that has been proven comes back whether it is used or not, since a strategy may see no
// use in stimuli that have faded to nothing.
void Ramp::observe(VectorView stimulus, VectorView origin, double usage, Footing footing) {
  untried_ = leaps(stimulus, origin) ? period_ : std::max(untried_ - 1, 0.0);
  furthest_.head(origin.size()) = furthest_.head(origin.size()).cwiseMax(origin - stimulus);
  furthest_.tail(origin.size()) = furthest_.tail(origin.size()).cwiseMax(stimulus - origin);
  usage_ =
      std::max(std::min(usage, 2.0), usage_ * std::exp2((usage_ < 0.5 ? -0.25 : -1) / period_));
  if (footing == Footing::steered && usage_ > kClearUsage)
    reserve_ = std::max(reserve_ - kReserveFreed / period_, 0.0);
  const double rate = can_scale_ ? growth_rate(footing) : 0;
  const double growth = std::exp2(rate / period_);
  const bool is_on_stairs = may_wind_up_ && rate == 1 && usage_ <= kClearUsage;
  on_stairs_ = is_on_stairs ? std::fmod(on_stairs_ + 1, 2 * period_) : 0;
  for (Index i = 0; i < shares_.size(); ++i) {
    const bool pressed = std::abs(stimulus[i] - origin[i]) > shares_[i] * range_[i] / 2;
    idle_[i] = pressed ? 0 : idle_[i] + 1;
    const double side = pressed ? std::copysign(1.0, stimulus[i] - origin[i]) : 0;
    leaning_[i] = side + (side * leaning_[i] > 0 ? leaning_[i] : 0);
    if (growth > 1 && shares_[i] < proven_[i]) {
      const double resumed = std::max(shares_[i], kResumedShare * proven_[i]);
      shares_[i] = std::min(resumed * std::pow(growth, kRecovery), proven_[i]);
    } else if (growth <= 1 || idle_[i] < period_ / 2) {
      const bool leans = may_wind_up_ && std::abs(leaning_[i]) >= period_;
      const double smooth = rate == 0.5 && leans ? std::sqrt(growth) : growth;
      shares_[i] = std::clamp(shares_[i] * (is_on_stairs ? stair(i) : smooth), kLeastShare, 1.0);
    }
    const bool disproven = growth < 1 && footing == Footing::blind;
    proven_[i] = std::max(shares_[i], disproven ? proven_[i] * growth : proven_[i]);
  }
}

// A stimulus that grew as e^{at} would show nothing of a plant with an inverse response whose zero
// is near a, and wind it up unseen. So until a response shows, the reach doubles all at once, and
// half as often for a channel that has stayed on one side throughout.
double Ramp::stair(Index channel) const {
  const bool has_turned = std::abs(leaning_[channel]) < period_;
  return on_stairs_ == 0 || (on_stairs_ == period_ && has_turned) ? 2 : 1;
}

bool Ramp::leaps(VectorView stimulus, VectorView origin) const {
  const Index c = origin.size();
  for (Index i = 0; i < c; ++i) {
    const double move = stimulus[i] - origin[i];
    if (std::abs(move) > std::max(4 * furthest_[move < 0 ? i : c + i], 0.01 * range_[i]))
      return true;
  }
  return false;
}

Excitation Ramp::excitation(VectorView stimulus, VectorView origin) const {
  const double share = ((stimulus - origin).array().abs() / range_.array().max(1e-300)).maxCoeff();
  return {std::min(share, 1.0) / telling_share_, period_, untried_ > 0 || leaps(stimulus, origin)};
}

void Ramp::save(Snapshot& snapshot) const {
  snapshot.put("ramp.shares", shares_);
  snapshot.put("ramp.proven", proven_);
  snapshot.put("ramp.rest", rest_);
  snapshot.put("ramp.furthest", furthest_);
  snapshot.put_number("ramp.untried", untried_);
  snapshot.put_number("ramp.stairs", on_stairs_);
  snapshot.put("ramp.leaning", leaning_);
  snapshot.put_number("ramp.reserve", reserve_);
  snapshot.put("ramp.idle", idle_);
  snapshot.put_number("ramp.usage", usage_);
}

void Ramp::restore(const Snapshot& snapshot, const Domain& domain) {
  proven_ = shares_ = snapshot.positive_vector("ramp.shares", shares_.size());
  idle_ = snapshot.vector("ramp.idle", idle_.size());
  usage_ = snapshot.number("ramp.usage");
  reserve_ = 0;
  if (!snapshot.has("ramp.rest")) return;  // release 0.2.0 had none of the following
  rest_ = snapshot.vector("ramp.rest", rest_.size());
  measure_range(domain);
  proven_ = snapshot.positive_vector("ramp.proven", shares_.size());
  furthest_ = snapshot.vector("ramp.furthest", furthest_.size());
  reserve_ = snapshot.number("ramp.reserve");
  on_stairs_ = snapshot.number("ramp.stairs");
  leaning_ = snapshot.vector("ramp.leaning", leaning_.size());
  untried_ = snapshot.number("ramp.untried");
}

}  // namespace dopt
