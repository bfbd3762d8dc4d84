#include "dopt/limits/sensor.hpp"

#include <algorithm>
#include <array>
#include <cmath>

namespace dopt {
namespace {

using Basis = Expectation::Basis;

constexpr double kFewReadings = 8;        // fewer say little of a sensor's noise
constexpr double kLeastTolerance = 0.03;  // of the span: less does no harm, and may be misfit
constexpr double kPeaksTolerated = 3;
constexpr double kPeakFading = 0.97;  // each step
constexpr double kWild = 5;  // times the span and the room together: hardly ever the plant's doing
constexpr double kProbation = 3;      // steps, which a burst of garbage hardly ever passes
constexpr double kStepsOfLoad = 3;    // a large surprise may be a new load, and then comes again
constexpr double kBeyondChance = 14;  // about one in a million
constexpr double kStepsToThaw = 60;   // by then the stimuli have faded, and cannot move a reading

Sensor::Finding set_aside(Fault fault, bool alarms) {
  Sensor::Finding finding;
  finding.fault = fault;
  finding.alarm = alarms ? fault : Fault::none;
  finding.is_news = false;
  finding.doubt = fault == Fault::frozen ? 0 : 1;
  return finding;
}

}  // namespace

Sensor::Finding Sensor::judge(double reading, bool on_edge, const Expectation& expected) {
  const bool repeats = count_ > 0 && reading == last_ && (!on_edge || suspects_ > 0);
  last_ = reading;
  peak_excess_ *= kPeakFading;
  largest_stimulus_ = std::max(largest_stimulus_, expected.excitation.size);
  if (repeats) {
    extend_run(expected);
  } else {
    end_run(expected);
  }
  if (reading == clipped_at_ && is_extreme() && !is_switched_off(expected)) {
    thaw_ = 1;
    miss();
    return set_aside(Fault::frozen, true);
  }
  if (repeats && suspects_ == 0) return judge_repeat(expected);

  // The longer the model has run on its own, the further off it may be.
  const double drift = repeats ? 1 : std::sqrt(1 + std::max(stale_ - suspects_, 0.0));
  const double off = count_ > 0 ? excess(reading, expected) / drift : 0;
  const bool is_excused =
      expected.excitation.is_untried && !repeats && off < kWild * (span() + expected.room);
  if ((off > tolerance(expected) && !is_excused) || repeats_beyond_chance())
    return judge_suspect(reading, expected);
  const bool was_glitch = suspects_ > 0 && count_ >= kFewReadings &&
                          std::abs(surprise(reading, expected)) < std::abs(last_surprise_) / 2;
  peak_excess_ = std::max(peak_excess_, off);
  Finding finding = accept(reading, expected);
  if (was_glitch) finding.alarm = Fault::implausible;
  return finding;
}

// How far the reading is from anything between the last good one and the prediction.
double Sensor::excess(double reading, const Expectation& expected) const {
  const bool anywhere = expected.basis == Basis::new_trial;
  const double predicted = expected.has_model() ? expected.predicted : trusted_;
  const double low = anywhere ? lowest_ : std::min(trusted_, predicted);
  const double high = anywhere ? highest_ : std::max(trusted_, predicted);
  return std::max({low - reading, reading - high, 0.0});
}

double Sensor::tolerance(const Expectation& expected) const {
  const double room = expected.room;
  if (expected.basis == Basis::new_trial) return 2 * std::max(span(), room);
  if (count_ < kFewReadings || resolution_ == 0) return std::max(room / 2, 10 * span());
  const double by_model =
      expected.has_model()
          ? std::max(expected.high - expected.predicted, expected.predicted - expected.low)
          : std::min(room / 2, (2 + 8 * kFewReadings / count_) * span());
  return std::max(
      {by_model, kPeaksTolerated * peak_excess_, 2.5 * resolution_, kLeastTolerance * span()});
}

double Sensor::surprise(double reading, const Expectation& expected) const {
  return reading - (expected.has_model() ? expected.predicted : trusted_);
}

Sensor::Finding Sensor::accept(double reading, const Expectation& expected) {
  Finding finding;
  const double jump = expected.basis == Basis::new_trial ? 0 : surprise(reading, expected);
  if (count_ == 0) lowest_ = highest_ = trusted_ = reading;
  if (stale_ > 0 && count_ > 0 && std::abs(jump) > 3 * expected.deviation()) finding.jump = jump;
  if (stale_ == 0 && expected.has_model() && std::abs(jump) > 4 * expected.deviation())
    finding.doubt = kStepsOfLoad;
  const double change = std::abs(reading - trusted_);
  if (change > 0 && (resolution_ == 0 || change < resolution_)) resolution_ = change;
  trusted_ = reading;
  stale_ = suspects_ = 0;
  if (probation_ > 0) {
    probation_ -= 1;
    finding.fault = Fault::implausible;
    return finding;
  }
  lowest_ = std::min(lowest_, reading);
  highest_ = std::max(highest_, reading);
  count_ += 1;
  return finding;
}

// A failed sensor sits at one value, or leaps about. An upset plant moves on from where it was
// thrown: a large surprise fades, and a small one may also grow.
Sensor::Finding Sensor::judge_suspect(double reading, const Expectation& expected) {
  if (probation_ > 0 && std::abs(upset_) > expected.room) return revoke(reading);
  const double jump = surprise(reading, expected);
  const double size = std::abs(jump);
  const double room = std::isfinite(expected.room) ? expected.room : span();
  const double ratio = suspects_ > 0 ? jump / last_surprise_ : 0;
  const bool follows = ratio > 0.3 && ratio < (size < span() + room ? 3.5 : 1.5);
  if (suspects_ == 0) {
    first_suspect_ = reading;
    unconfirmed_ = size > kWild * (span() + room) ? kFewReadings : 1;
    // A mild surprise that keeps coming is the plant's own, and must get through in the end.
    const double wider = std::min(2 * tolerance(expected), span() / 2) / kPeaksTolerated;
    if (size < span()) peak_excess_ = std::max(peak_excess_, wider);
  } else if (follows) {
    const double noise = expected.has_model() ? 5 * expected.deviation() : 2 * peak_excess_;
    if (std::abs(reading - first_suspect_) > std::max(noise, 0.05 * size)) unconfirmed_ -= 1;
  } else {
    first_suspect_ = reading;
    unconfirmed_ = size > room ? kFewReadings : 2;
  }
  last_surprise_ = jump;
  suspects_ += 1;

  const bool outvotes =
      follows && count_ < kFewReadings && suspects_ > count_ + 1 && (run_ == 0 || resolution_ == 0);
  const bool lasts = follows && suspects_ >= kFewReadings && size < room / 2;
  if (!(unconfirmed_ <= 0 || lasts || outvotes) || repeats_beyond_chance()) {
    miss();
    return set_aside(Fault::implausible, suspects_ > kFewReadings);
  }
  if (outvotes) {
    *this = Sensor();
    last_ = reading;
  } else {  // the model will be surprised for a while
    peak_excess_ = std::max(peak_excess_, size / (2 * kPeaksTolerated));
    probation_ = kProbation;
    upset_ = jump;
  }
  Finding finding = accept(reading, expected);
  finding.outvotes = outvotes;
  return finding;
}

// A second leap shows that the upset was garbage, whose first two readings happened to agree.
Sensor::Finding Sensor::revoke(double reading) {
  Finding finding = set_aside(Fault::implausible, true);
  finding.jump = -upset_;
  trusted_ -= upset_;
  first_suspect_ = reading;
  last_surprise_ = reading - trusted_;
  unconfirmed_ = kFewReadings;
  suspects_ = stale_ = 1;
  probation_ = peak_excess_ = 0;
  return finding;
}

void Sensor::end_run(const Expectation& expected) {
  if (thaw_ == 0 && suspects_ == 0) longest_run_ = std::max(longest_run_, run_);
  const bool is_regular = std::min(run_, last_run_) > 0 && std::abs(run_ - last_run_) <= 1;
  hold_ = is_regular && run_ < 2 * expected.excitation.memory ? run_ + 1 : 0;
  const double erred = run_ > 0 && suspects_ == 0 ? std::abs(last_ - expected.predicted) / 3 : 0;
  noise_ = expected.has_model() ? std::max({expected.deviation(), kPeakFading * noise_, erred})
                                : span() / 3;
  last_run_ = run_;
  run_ = evidence_ = ignored_ = thaw_ = 0;
  answered_ = largest_stimulus_;
}

// A repeat is as likely as repeats have been, or as the noise is to stay within the resolution.
void Sensor::extend_run(const Expectation& expected) {
  const double by_noise = resolution_ > 0 && noise_ > 0 ? resolution_ / (2 * noise_) : 1;
  evidence_ -= std::log(std::min(std::max((all_repeats_ + 1) / (count_ + 2), by_noise), 1.0));
  run_ += 1;
  if (expected.excitation.size > std::max(1.0, resolution_ > 0 ? 3 * answered_ : 0)) ignored_ += 1;
}

bool Sensor::repeats_beyond_chance() const {
  return evidence_ > kBeyondChance && run_ > 2 * longest_run_;
}

// Such as a flow whose pump is off: at rest, at an end of its range, and where the model expects
// it.
bool Sensor::is_switched_off(const Expectation& expected) const {
  return expected.excitation.size == 0 && is_extreme() && expected.has_model() &&
         std::abs(last_ - expected.predicted) < 4 * expected.deviation();
}

// A model of a coarse sensor is poor until that has often moved over several of its levels.
bool Sensor::can_run_alone(const Expectation& expected) const {
  const bool is_sane = std::abs(expected.predicted - (lowest_ + highest_) / 2) < 3 * span();
  if (!is_sane || thaw_ > 0) return is_sane && expected.has_model();
  const bool is_practised = count_ - all_repeats_ > 2 * expected.excitation.memory;
  return expected.basis == Basis::good && run_ > hold_ &&
         span() > (is_practised ? 3.5 : 8) * resolution_;
}

// While a reading repeats, a good model runs on by itself. A repeat that disagrees with it is not
// learned, or the model would soon learn that the stimuli do nothing, and agree.
Sensor::Finding Sensor::judge_repeat(const Expectation& expected) {
  if (is_switched_off(expected) && repeats_beyond_chance()) evidence_ = thaw_ = 0;
  const bool runs_alone = can_run_alone(expected);
  const double off = runs_alone ? std::abs(last_ - expected.predicted) : 0;
  const double noise = std::max(noise_, 0.4 * resolution_);
  const double drift = std::max(noise, expected.deviation()) * std::sqrt(std::min(run_, 4.0));
  const bool is_contradicted =
      resolution_ > 0 && off > std::max(resolution_ + 2.5 * drift, kLeastTolerance * span());
  const bool is_deaf = std::isfinite(expected.room) && ignored_ >= expected.excitation.memory;
  if (repeats_beyond_chance() && is_extreme()) clipped_at_ = last_;
  const bool is_frozen = is_contradicted || is_deaf || repeats_beyond_chance();
  thaw_ = is_frozen ? kStepsToThaw : std::max(thaw_ - 1, 0.0);
  stale_ = runs_alone || thaw_ > 0 ? stale_ + 1 : 0;
  if (thaw_ > 0) return set_aside(Fault::frozen, true);
  if (resolution_ > 0 && off > std::max(resolution_ + 2 * noise, kLeastTolerance * span()))
    return set_aside(Fault::doubtful, false);

  count_ += 1;
  all_repeats_ += 1;
  Finding finding;
  finding.is_news = !runs_alone;
  finding.doubt = runs_alone ? 1 : 0;
  return finding;
}

// Their order is part of the file format.
template <class Self>
auto Sensor::fields_of(Self& s) {
  return std::array{
      &s.last_,        &s.largest_stimulus_, &s.count_,         &s.trusted_,     &s.lowest_,
      &s.highest_,     &s.resolution_,       &s.peak_excess_,   &s.stale_,       &s.all_repeats_,
      &s.longest_run_, &s.last_run_,         &s.hold_,          &s.run_,         &s.noise_,
      &s.answered_,    &s.evidence_,         &s.ignored_,       &s.thaw_,        &s.clipped_at_,
      &s.suspects_,    &s.first_suspect_,    &s.last_surprise_, &s.unconfirmed_, &s.upset_,
      &s.probation_};
}

void Sensor::save(VectorRef fields) const {
  static_assert(std::tuple_size_v<decltype(fields_of(*this))> == kFields);
  Index k = 0;
  for (const double* field : fields_of(*this)) fields[k++] = *field;
}

void Sensor::restore(VectorView fields) {
  Index k = 0;
  for (double* field : fields_of(*this)) *field = fields[k++];
}

}  // namespace dopt
