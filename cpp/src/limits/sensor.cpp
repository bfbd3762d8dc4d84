#include "dopt/limits/sensor.hpp"

#include <algorithm>
#include <cmath>

namespace dopt {
namespace {

// From the row's state to the column's. A shift outlasts a dead sensor, so readings that are steady
// at a new level are believed in the end.
constexpr double kTransitions[6][6] = {
    // healthy jump garbage dead stuck shifted
    {0.9977, 0.002, 0.000, 0.000, 3e-4, 0.000},   // healthy
    {0.4000, 0.000, 0.200, 0.298, 0.002, 0.100},  // jump
    {0.2000, 0.000, 0.765, 0.030, 0.002, 0.003},  // garbage
    {0.3000, 0.068, 0.000, 0.600, 0.002, 0.030},  // dead
    {0.0120, 0.003, 0.000, 0.000, 0.980, 0.005},  // stuck
    {0.0050, 0.000, 0.010, 0.000, 0.001, 0.984},  // shifted
};
constexpr double kBelieved = 0.8;      // the probability of health from which a reading is learned
constexpr double kCertain = 0.97;      // and that of being stuck from which it is called frozen
constexpr double kStepsToShift = 4;    // in a row, which a burst of garbage hardly ever passes
constexpr double kStepsToScatter = 3;  // in a row, which are no glitch
constexpr double kStepsToAlarm = 16;   // by which any shift has been believed

constexpr double kDof = 8;  // of Student's law: an outlier is beyond about eight scales
constexpr double kLeastScale =
    0.005;  // of the room: an innovation of eight times that does no harm
constexpr double kFirstScale = 0.125;    // of the room, before the reading has ever changed
constexpr double kMostDrift = 0.3;       // of an offset, in one step
constexpr double kFirstDecay = 0.15;     // of a jump, as a guess at how an upset fades
constexpr double kLargestHeldShift = 2;  // in rooms; a constant further off is an error code
constexpr double kReadingsKept = 20;     // in the running means, which then follow an upset
constexpr double kMostInnovation = 6;  // in deviations, as which a jump counts towards the variance
constexpr double kStepsToStray = 16;  // unaided, in which the variance of the model's error doubles
constexpr double kHabit = 0.25;       // the usual repeats from which any run is to be expected
constexpr double kJumpDeviations = 3;  // from which an error is not merely this reading's noise

// A sensor that has stood still says nothing of stimuli this many times those that last moved it.
constexpr double kUnanswered = 4;
constexpr double kLeastCeiling = 0.1;   // as good as any working sensor shows this amplitude
constexpr double kFirstCeiling = 0.25;  // and a very coarse one, which has never moved, shows this
constexpr double kLeastLeap = 0.0025;   // so that the gentle start itself is none
constexpr double kDeafness = 12;        // nats, for ignoring its ceiling for the model's memory

// The density over that at the centre, which is about 1 / (kPeakWidth × scale).
constexpr double kPeakWidth = 2.59;
double student(double error, double scale) {
  const double z = error / scale;
  const double base = 1 / (1 + z * z / kDof);
  return std::pow(base, (kDof + 1) / 2);
}

double cauchy_density(double error, double scale) {
  const double z = error / scale;
  return 1 / (kPi * scale * (1 + z * z));
}

}  // namespace

Sensor::Sensor(double start)
    : probabilities_(ByState::Zero()), answered_(std::min(start, 1 / kUnanswered)) {
  probabilities_[kHealthy] = 1;
}

Sensor::Finding Sensor::judge(double reading, const Expectation& expected) {
  const bool is_first = count_ == 0;
  if (is_first) lowest_ = highest_ = believed_ = reading;
  const bool has_model = !std::isnan(expected.predicted);
  const double innovation = reading - (has_model && !is_first ? expected.predicted : believed_);
  const bool repeats = !is_first && reading == last_;
  const double run = doubtful_for_ + implausible_for_ > 0 ? 0 : repeats_;  // that this one ends
  repeats_ = repeats ? repeats_ + 1 : 0;
  const bool leaps = expected.amplitude > kUnanswered * std::max(amplitude_, kLeastLeap);
  untried_ = leaps ? expected.memory : std::max(untried_ - 1, 0.0);
  amplitude_ = std::max(amplitude_, expected.amplitude);
  if (!repeats) answered_ = std::max(answered_, amplitude_);
  if (!is_first && size(expected) > 0) update(likelihoods(reading, innovation, expected));
  const bool was_implausible = implausible_for_ > 0;
  const bool fell_back = was_implausible && std::abs(innovation) < std::abs(innovation_) / 2;
  const double most_drift = kMostDrift * std::abs(innovation);
  drift_ = was_implausible ? std::clamp(innovation - innovation_, -most_drift, most_drift)
                           : -kFirstDecay * innovation;
  innovation_ = innovation;
  // What scatters before the noise is known, and for longer than it has been believed, is noise.
  if (count_ < kReadingsKept && implausible_for_ >= std::max(count_, kStepsToScatter))
    variance_ = std::max(variance_, std::pow(reading - last_, 2) / 2);
  last_ = reading;

  const bool works = probabilities_[kHealthy] + probabilities_[kShifted] > kBelieved;
  shifted_for_ = works && probabilities_[kHealthy] < kBelieved ? shifted_for_ + 1 : 0;
  if (shifted_for_ >= kStepsToShift) return settle_at(reading, expected);
  Finding finding =
      probabilities_[kHealthy] >= kBelieved ? believe(reading, run, expected) : set_aside();
  if (was_implausible && finding.fault == Fault::none) {
    finding.is_new_level = !fell_back;
    if (fell_back) finding.alarm = Fault::implausible;
  }
  unaided_ = finding.is_news ? 0 : unaided_ + 1;
  offset_ = finding.is_news ? 0 : innovation;
  return finding;
}

// What a reading's error is measured against: the room, or without limits the readings' range.
double Sensor::size(const Expectation& expected) const {
  return std::max(expected.room, (highest_ - lowest_) / 2);
}

// For a repeat these are probabilities, and for any other reading densities.
Sensor::ByState Sensor::likelihoods(double reading, double innovation,
                                    const Expectation& expected) const {
  const double room = size(expected);
  const double rounding = std::max(resolution_ / 2, kLeastScale * room);
  const double variance = std::max({expected.noise, variance_, rounding * rounding});
  double unknown = kFirstScale * room / std::sqrt(1 + changes_);
  if (std::isnan(expected.predicted)) unknown = std::max(unknown, (highest_ - lowest_) / 4);
  if (untried_ > 0 || expected.starts_trial) unknown = room / 2;
  const double scale = std::sqrt(variance * (1 + expected.leverage) + unknown * unknown);
  // The model's error grows while it runs unaided, but garbage must not hide in that.
  const double unaided = scale * std::sqrt(1 + (unaided_ - implausible_for_) / kStepsToStray);

  const auto likelihood = [&](double error, double its_scale) {
    if (repeats_ == 0) return student(error, its_scale) / (kPeakWidth * its_scale);
    // Over a run the model's error hardly changes, so half of it is no fresh evidence.
    const double excess = std::abs(error) - (resolution_ + its_scale) / 2;
    return student(std::max(excess, 0.0), its_scale / 2) * chance_of_repeat(expected);
  };
  // A model may be wrong where the sensor is right, so staying put is plausible for a while.
  const double change = is_long_run() ? innovation : reading - believed_;
  ByState likelihoods;
  likelihoods[kHealthy] = likelihood(
      innovation * change > 0 ? std::min(std::abs(innovation), std::abs(change)) : 0, unaided);
  likelihoods[kJump] = likelihoods[kGarbage] =
      cauchy_density(innovation, 2 * room + kDof * scale) * (repeats_ > 0 ? resolution_ : 1);
  likelihoods[kDead] = likelihood(reading - last_, scale);
  likelihoods[kStuck] = repeats_ > 0 ? 1 : 0;
  const bool is_code =
      repeats_ > 0 && changes_ > 0 && std::abs(innovation) > kLargestHeldShift * room;
  likelihoods[kShifted] =
      is_code ? 0 : likelihood(innovation - innovation_ - drift_, std::hypot(scale, drift_));
  return likelihoods;
}

// That of a working sensor, if the plant has not moved. It is high for one that is coarse, or read
// more often than it measures. A flow may be exactly zero at rest.
double Sensor::chance_of_repeat(const Expectation& expected) const {
  if (expected.amplitude == 0) return 1;
  const double by_noise = variance_ > 0 ? resolution_ / (kPeakWidth * std::sqrt(variance_)) : 1;
  const double by_habit = usual_repeats_ / kHabit;
  const bool is_ignoring = expected.room > 0 && expected.amplitude > 0.8 * ceiling();
  return (changes_ > 0 ? std::min(std::max(by_noise, by_habit), 1.0) : 1) *
         (is_ignoring ? std::exp(-kDeafness / expected.memory) : 1);
}

void Sensor::update(const ByState& likelihoods) {
  const Eigen::Map<const Eigen::Matrix<double, kStates, kStates>> transposed(kTransitions[0]);
  const ByState joint = (transposed * probabilities_.matrix()).array() * likelihoods;
  const double total = joint.sum();
  probabilities_ =
      total > 0 && total < kInfinity ? ByState(joint / total) : ByState(0, 0, 1, 0, 0, 0);
}

bool Sensor::is_long_run() const {
  return repeats_ > std::round(usual_repeats_) && relearning_ == 0;
}

// While a reading repeats for longer than usual, the model runs on by itself, so that it can come
// to disagree. That disagreement must not pass for noise.
Sensor::Finding Sensor::believe(double reading, double run, const Expectation& expected) {
  Finding finding;
  finding.is_news = !is_long_run() || std::isnan(expected.predicted);
  double square = innovation_ * innovation_ / (1 + expected.leverage);
  finding.is_jump =
      finding.is_news && unaided_ > 0 && square > kJumpDeviations * kJumpDeviations * variance_;
  square /= std::sqrt(1 + unaided_);
  count_ += 1;
  relearning_ = std::max(relearning_ - 1, 0.0);
  variance_ += ((finding.is_news ? square : std::min(square, variance_)) - variance_) /
               std::min(count_, kReadingsKept);
  if (const double change = std::abs(reading - believed_); change > 0) {
    resolution_ = changes_ > 0 ? std::min(resolution_, change) : change;
    changes_ += 1;
    usual_repeats_ +=
        (std::min(run, expected.memory) - usual_repeats_) / std::min(changes_, kReadingsKept);
  }
  believed_ = reading;
  lowest_ = std::min(lowest_, reading);
  highest_ = std::max(highest_, reading);
  implausible_for_ = doubtful_for_ = shifted_for_ = 0;
  return finding;
}

// Takes a shift as the new normal. The model has yet to learn it, and will miss for a while.
Sensor::Finding Sensor::settle_at(double reading, const Expectation& expected) {
  probabilities_ = {1, 0, 0, 0, 0, 0};
  variance_ = std::max(variance_, std::pow(std::min(std::abs(innovation_), size(expected)) / 4, 2));
  relearning_ = 2 * expected.memory;
  lowest_ = highest_ = believed_ = reading;
  offset_ = unaided_ = repeats_ = implausible_for_ = doubtful_for_ = shifted_for_ = 0;
  Finding finding;
  finding.is_jump = finding.is_new_level = true;
  return finding;
}

// A repeat of an implausible reading is implausible too.
Sensor::Finding Sensor::set_aside() {
  Finding finding;
  finding.is_news = false;
  if (repeats_ > 0 && implausible_for_ == 0) {
    doubtful_for_ += 1;
    const bool is_frozen = probabilities_[kStuck] > kCertain || doubtful_for_ > kStepsToAlarm;
    finding.fault = is_frozen ? Fault::frozen : Fault::doubtful;
    finding.alarm = is_frozen ? Fault::frozen : Fault::none;
  } else {
    if (implausible_for_ == 0)
      widen(std::min(innovation_ * innovation_, kMostInnovation * kMostInnovation * variance_));
    implausible_for_ += 1;
    finding.fault = Fault::implausible;
    finding.alarm = implausible_for_ > kStepsToAlarm ? Fault::implausible : Fault::none;
  }
  return finding;
}

bool Sensor::is_offset_likely() const {
  return offset_ != 0 && probabilities_[kShifted] > kBelieved;
}

void Sensor::widen(double variance) {
  variance_ += std::max(variance - variance_, 0.0) / kReadingsKept;
}

double Sensor::ceiling() const {
  return std::max(kUnanswered * answered_, changes_ > 0 ? kLeastCeiling : kFirstCeiling);
}

std::array<double*, Sensor::kFields> Sensor::fields() {
  double* p = probabilities_.data();
  // clang-format off
  return {p + kHealthy, p + kJump, p + kGarbage, p + kDead, p + kStuck, p + kShifted, &last_,
          &innovation_, &drift_, &offset_, &unaided_, &implausible_for_, &doubtful_for_,
          &shifted_for_, &believed_, &lowest_, &highest_, &count_, &changes_, &resolution_,
          &variance_, &repeats_, &usual_repeats_, &amplitude_, &answered_, &untried_, &relearning_};
  // clang-format on
}

}  // namespace dopt
