#include "dopt/limits/ramp.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "dopt/base/checks.hpp"
#include "dopt/model/dynamics.hpp"

namespace dopt {
namespace {

constexpr Index kShortestPeriod = 16;  // steps, for a plant that is slower than its lags
constexpr double kLeastShare = 1e-12;  // above zero, from which nothing could grow
constexpr double kAtRest = 0.01;       // of the amplitude
constexpr double kLeaning = 0.5;       // three steps in four on one side, whatever the blips

// The amplitude moves towards that at which the responses use this share of the way to a limit.
// Without a forecast it is less, since a held stimulus can do several times what switching did.
constexpr double kSteeredUsage = 1.2;
constexpr double kBlindUsage = 0.45;
constexpr double kClearUsage = 0.25;  // noise alone hardly ever gives as much

// In doublings a period.
constexpr double kFirstGrowth = 1;
constexpr double kLaterGrowth = 0.5;  // once responses show, since the model then lags behind them
constexpr double kPullingGrowth = 4;  // of the side that brings the plant back
constexpr double kFading = -2;        // while a sensor is lost, or responses are too large
constexpr double kRecovery = 3;       // to an amplitude that was proven before

constexpr double kStepsToPause = 3;        // without a believed reading
constexpr double kLeastResumed = 1.0 / 8;  // of the amplitude, however far it had faded
constexpr double kFirstReserve = 0.6;      // so that a gain twice the model's stays inside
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
      lowest_(domain.lower()),
      highest_(domain.upper()),
      idle_(BySide::Zero(domain.size(), 2)),
      credit_(Vector::Zero(domain.size())),
      lean_(credit_),
      reserve_(kFirstReserve) {
  const double start = limits.start;
  if (!(start >= kLeastShare && start <= 1)) fail("start must be in [1e-12, 1], got ", start);
  domain.project(rest_);
  can_scale_ = holds_small_stimuli(domain, rest_);
  amplitudes_.setConstant(domain.size(), 2, can_scale_ ? start : 1);
  if (!limits.operating_point) return;

  const Vector& point = *limits.operating_point;
  check_size("operating_point", point.size(), domain.size());
  check_values("operating_point", point);
  rest_at(domain, point);
  for (Index i = 0; i < point.size(); ++i) {
    if (std::abs(rest_[i] - point[i]) <= 1e-9 * range()[i]) continue;
    fail("operating_point must be in the domain, got ", point[i], " on channel ", i,
         " where the nearest point has ", rest_[i]);
  }
}

void Ramp::rest_at(Domain& domain, VectorView stimulus) {
  rest_ = stimulus;
  domain.follow(rest_);
  domain.project(rest_);
}

void Ramp::write_bounds(VectorRef lower, VectorRef upper) const {
  lower = lowest_.cwiseMax(rest_ - (fade_ * range() * amplitudes_.col(0)).matrix());
  upper = highest_.cwiseMin(rest_ + (fade_ * range() * amplitudes_.col(1)).matrix());
}

double Ramp::share_of_range(VectorView stimulus, VectorView origin) const {
  return std::min(((stimulus - origin).array().abs() / range()).maxCoeff(), 1.0);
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
  paused_ = evidence.is_in_doubt ? period_ : std::max(paused_ - 1, 0.0);
  resting_ = share_of_range(stimulus, origin) < kAtRest * amplitudes_.maxCoeff() ? resting_ + 1 : 0;
  // A peak counts only if the stimuli may have caused it.
  const bool is_not_ours = is_resting() || evidence.stance == Stance::searching;
  const double kept = is_not_ours ? 0 : std::exp2((usage_ < 0.5 ? -0.25 : -1) / period_);
  usage_ = std::max(std::min(evidence.usage, 2.0), kept * usage_);
  if (evidence.is_steered && shows_response())
    reserve_ = std::max(reserve_ - kReserveFreed / period_, 0.0);
  lean_ *= 1 - 1 / period_;
  for (const Index side : {0, 1}) {
    const auto used = (side == 0 ? -1 : 1) * (stimulus - origin).array() / range();
    idle_.col(side) = (used > fade_ * amplitudes_.col(side) / 2).select(0, idle_.col(side) + 1);
    lean_.array() += (idle_.col(side) == 0).cast<double>() * (side == 0 ? -1 : 1) / period_;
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
    const bool leans =
        may_wind_up_ && evidence.stance != Stance::searching &&
        (idle_.row(channel).maxCoeff() >= period_ || std::abs(lean_[channel]) > kLeaning);
    credit_[channel] += leans ? doublings / 2 : doublings;
    if (may_wind_up_ && !shows_response() && credit_[channel] < 1 - 1e-9) return;
    doublings = std::exchange(credit_[channel], 0);
  }
  const double factor =
      std::min(std::exp2(doublings), std::max(evidence.ceiling / amplitudes.minCoeff(), 1.0));
  amplitudes = (amplitudes * factor).max(kLeastShare).min(1.0);
}

void Ramp::transfer(const Transfer& field) {
  if (field.has("ramp.rest")) field("ramp.rest", rest_);  // since format version 3
  field("ramp.amplitudes", amplitudes_);
  field("ramp.idle", idle_);
  field("ramp.credit", credit_);
  if (field.has("ramp.lean")) field("ramp.lean", lean_);
  field("ramp.fade", fade_);
  field("ramp.reserve", reserve_);
  field("ramp.resting", resting_);
  field("ramp.paused", paused_);
  field("ramp.usage", usage_);
  amplitudes_ = amplitudes_.max(kLeastShare).min(1.0);
}

}  // namespace dopt
