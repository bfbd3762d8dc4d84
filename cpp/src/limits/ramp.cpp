#include "dopt/limits/ramp.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "dopt/base/checks.hpp"
#include "dopt/model/dynamics.hpp"

namespace dopt {
namespace {

constexpr Index kShortestPeriod = 16;
constexpr double kLeastShare = 1e-12;
constexpr double kAtRest = 0.01;  // of the amplitude
constexpr double kLeap = 4;       // times the furthest stimulus so far, and at least a hundredth

// The amplitude moves towards that at which the responses use this share of the way to a limit.
// Without a forecast it is less, since a held stimulus can do several times what switching did.
constexpr double kSteeredUsage = 1.2;
constexpr double kBlindUsage = 0.45;
constexpr double kClearUsage = 0.25;  // noise alone hardly ever gives as much

// In doublings a period.
constexpr double kFirstGrowth = 1;
constexpr double kLaterGrowth = 0.5;  // once responses show, since the model then lags behind them
constexpr double kPullingGrowth = 4;
constexpr double kFading = -2;
constexpr double kRecovery = 3;

constexpr double kStepsToPause = 3;        // without a believed reading
constexpr double kLeastResumed = 1.0 / 8;  // of the amplitude, however far it had faded
constexpr double kFirstReserve = 0.6;
constexpr double kReserveFreed = 0.1;  // each period in which the model steers sizeable responses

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
      may_wind_up_(!Dynamics(model).shows_whole_state()),
      rest_((domain.lower().array() <= 0 && domain.upper().array() >= 0)
                .select(0, (domain.lower() + domain.upper()) / 2)),
      furthest_(BySide::Zero(domain.size(), 2)),
      idle_(furthest_),
      credit_(Vector::Zero(domain.size())),
      reserve_(kFirstReserve) {
  const double start = limits.start;
  if (!(start >= kLeastShare && start <= 1)) fail("start must be in [1e-12, 1], got ", start);
  domain.project(rest_);
  can_scale_ = holds_small_stimuli(domain, rest_);
  amplitudes_.setConstant(domain.size(), 2, can_scale_ ? start : 1);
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
  const auto reach = [&](Index side) {
    return fade_ * range_.cwiseProduct(amplitudes_.col(side).matrix());
  };
  lower = domain.lower().cwiseMax(rest_ - reach(0));
  upper = domain.upper().cwiseMin(rest_ + reach(1));
}

double Ramp::share(VectorView stimulus, VectorView origin, Index channel, Index side) const {
  const double move = (side == 0 ? -1 : 1) * (stimulus[channel] - origin[channel]);
  return move > 0 && range_[channel] > 0 ? std::min(move / range_[channel], 1.0) : 0;
}

bool Ramp::shows_response() const { return usage_ > kClearUsage; }

double Ramp::growth_rate(const Evidence& evidence) const {
  const double target = evidence.is_steered ? kSteeredUsage : kBlindUsage;
  const bool is_paused = paused_ > 0 || evidence.stance == Stance::outside ||
                         evidence.unseen >= kStepsToPause || fade_ < 1;
  const double fastest = may_wind_up_ && shows_response() ? kLaterGrowth : kFirstGrowth;
  return std::clamp(std::log2(target / usage_), kFading, is_paused ? 0 : fastest);
}

void Ramp::observe(VectorView stimulus, VectorView origin, const Evidence& evidence) {
  untried_ = leaps(stimulus, origin) ? period_ : std::max(untried_ - 1, 0.0);
  paused_ = evidence.is_in_doubt ? period_ : std::max(paused_ - 1, 0.0);
  resting_ =
      excitation(stimulus, origin).amplitude < kAtRest * amplitudes_.maxCoeff() ? resting_ + 1 : 0;
  // A peak counts only if the stimuli may have caused it.
  const bool is_not_ours = is_resting() || evidence.stance == Stance::searching;
  const double kept = is_not_ours ? 0 : std::exp2((usage_ < 0.5 ? -0.25 : -1) / period_);
  usage_ = std::max(std::min(evidence.usage, 2.0), kept * usage_);
  if (evidence.is_steered && shows_response())
    reserve_ = std::max(reserve_ - kReserveFreed / period_, 0.0);
  for (Index i = 0; i < rest_.size(); ++i) {
    for (const Index side : {0, 1}) {
      const double used = share(stimulus, origin, i, side);
      furthest_(i, side) = std::max(furthest_(i, side), used);
      idle_(i, side) = used > fade_ * amplitudes_(i, side) / 2 ? 0 : idle_(i, side) + 1;
    }
  }
  if (!can_scale_) return;

  if (evidence.unseen >= LimitMonitor::kStepsToLose) {
    fade_ = std::max(fade_ * std::exp2(kFading / period_), kLeastShare);
  } else {
    fade_ = std::min(std::max(fade_, kLeastResumed) * std::exp2(kRecovery / period_), 1.0);
  }
  if (evidence.stance == Stance::pulling) {
    amplitudes_ = (idle_ == 0)
                      .select(amplitudes_ * std::exp2(kPullingGrowth / period_), amplitudes_)
                      .min(1.0);
    return;
  }
  const double doublings = growth_rate(evidence) / period_;
  for (Index i = 0; i < rest_.size(); ++i) grow(i, doublings, evidence);
}

// A stimulus that grew as e^{at} would show nothing of a plant with an inverse response whose zero
// is near a, and wind it up unseen. So it grows half as fast while it stays on one side, and until
// a response shows, in stairs.
void Ramp::grow(Index channel, double doublings, const Evidence& evidence) {
  auto amplitudes = amplitudes_.row(channel);
  if (idle_.row(channel).minCoeff() >= (doublings > 0 ? period_ / 2 : period_)) return;
  if (doublings > 0) {
    const bool leans = may_wind_up_ && evidence.stance != Stance::searching &&
                       idle_.row(channel).maxCoeff() >= period_;
    credit_[channel] += leans ? doublings / 2 : doublings;
    if (may_wind_up_ && !shows_response() && credit_[channel] < 1 - 1e-9) return;
    doublings = std::exchange(credit_[channel], 0);
  }
  const double factor =
      std::min(std::exp2(doublings), std::max(evidence.ceiling / amplitudes.minCoeff(), 1.0));
  amplitudes = (amplitudes * factor).max(kLeastShare).min(1.0);
}

bool Ramp::leaps(VectorView stimulus, VectorView origin) const {
  for (Index i = 0; i < rest_.size(); ++i) {
    for (const Index side : {0, 1}) {
      if (share(stimulus, origin, i, side) > std::max(kLeap * furthest_(i, side), 0.01))
        return true;
    }
  }
  return false;
}

Excitation Ramp::excitation(VectorView stimulus, VectorView origin) const {
  const double most = ((stimulus - origin).array().abs() / range_.array().max(1e-300)).maxCoeff();
  return {std::min(most, 1.0), period_, untried_ > 0 || leaps(stimulus, origin)};
}

void Ramp::save(Snapshot& snapshot) const {
  snapshot.put("ramp.rest", rest_);
  snapshot.put("ramp.amplitudes", amplitudes_.matrix());
  snapshot.put("ramp.furthest", furthest_.matrix());
  snapshot.put("ramp.idle", idle_.matrix());
  snapshot.put("ramp.credit", credit_);
  snapshot.put_number("ramp.fade", fade_);
  snapshot.put_number("ramp.reserve", reserve_);
  snapshot.put_number("ramp.resting", resting_);
  snapshot.put_number("ramp.paused", paused_);
  snapshot.put_number("ramp.untried", untried_);
  snapshot.put_number("ramp.usage", usage_);
}

void Ramp::restore(const Snapshot& snapshot, const Domain& domain) {
  const Index c = rest_.size();
  if (snapshot.has("ramp.rest")) rest_ = snapshot.vector("ramp.rest", c);  // since release 0.3.0
  measure_range(domain);
  amplitudes_ = snapshot.get("ramp.amplitudes", c, 2).array().max(kLeastShare).min(1.0);
  furthest_ = snapshot.get("ramp.furthest", c, 2);
  idle_ = snapshot.get("ramp.idle", c, 2);
  credit_ = snapshot.vector("ramp.credit", c);
  fade_ = std::clamp(snapshot.number("ramp.fade"), kLeastShare, 1.0);
  reserve_ = snapshot.number("ramp.reserve");
  resting_ = snapshot.number("ramp.resting");
  paused_ = snapshot.number("ramp.paused");
  untried_ = snapshot.number("ramp.untried");
  usage_ = std::max(snapshot.number("ramp.usage"), 0.0);
}

}  // namespace dopt
