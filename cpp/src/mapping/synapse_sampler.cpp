#include "dopt/mapping/synapse_sampler.hpp"

#include <algorithm>
#include <cmath>
#include <string>

#include "dopt/base/checks.hpp"

namespace dopt {
namespace {

constexpr Index kDriftBlock = 10;  // trials that share a baseline
constexpr Index kSuspension = 10;  // sweeps, in which a strong input is found

// What is assumed before any data, and how many observations each assumption counts as.
constexpr double kFirstVariability = 0.1;  // of a reliable synapse; more hides the first inputs
constexpr double kFirstEventRate = 0.1;
constexpr double kFirstDrift = 0.1;  // of the noise's variance
constexpr double kFirstAmplitude =
    0.4;  // of the responses' excursions, which sum several amplitudes
constexpr double kAssumedTrials = 100;  // with fewer, events stand in for inputs not yet found
constexpr double kAssumedAmplitudes = 2;

// The data cannot tell many tiny amplitudes from noise, so their size is kept above these many σ.
// Until inputs are found they count as noise, so a higher floor would rule them out.
constexpr double kLeastSize = 0.6;
constexpr double kMostVariability = 1.5;   // that of 60 % failures; more could pass for an input
constexpr double kLeastTrialNoise = 1e-6;  // of the responses' variance
constexpr double kMostSkewing = 5;         // deviations, so that one artefact cannot turn the sign
constexpr double kMostRescaling = 4;       // of the spread, beyond which the chain is far from home

// The value that has this many below it.
double ranked_value(Eigen::ArrayXd values, Index below) {
  std::nth_element(values.begin(), values.begin() + below, values.end());
  return values[below];
}

// The mean of the positive moves, each weighted by its size. The two largest may be artefacts.
double excursion_of(const Eigen::ArrayXd& moves) {
  const double most = ranked_value(moves, std::max<Index>(moves.size() - 3, 0));
  const Eigen::ArrayXd sizes = moves.min(most).max(0.0);
  return sizes.square().sum() / std::max(sizes.sum(), 1e-300);
}

}  // namespace

SynapseSampler::SynapseSampler(Index target, Index n_cells, bool has_baseline)
    : recent_flashes(Vector::Zero(n_cells)),
      target_(target),
      has_baseline_(has_baseline),
      weights_(recent_flashes) {
  means.probability = means.weight = means.square = weights_;
  restart();
}

void SynapseSampler::restart() {
  weights_.setZero();
  suspend_events();
  drift_.setZero();
  means.square.setZero();
  baseline_ = center_ / unit_;
  noise_ = 1;
  variability_ = kFirstVariability;
  drift_variance_ = kFirstDrift;
  weight_size_ = learned_size(weights_);
  event_prior_ = {kFirstEventRate, weight_size_};
}

void SynapseSampler::suspend_events() {
  events_.setZero();
  suspended_ = kSuspension;
}

// Inputs and events skew the responses to their side. Where the skew is within its standard error,
// the side of zero decides.
void SynapseSampler::calibrate(const Trials& trials) {
  std::vector<double> seen;
  for (const double response : trials.responses().col(target_)) {
    if (!std::isnan(response)) seen.push_back(response);
  }
  if (seen.empty()) return;
  Eigen::ArrayXd moves = Eigen::Map<Vector>(seen.data(), static_cast<Index>(seen.size()));
  const auto count = static_cast<double>(moves.size());
  const double median =
      (ranked_value(moves, (moves.size() - 1) / 2) + ranked_value(moves, moves.size() / 2)) / 2;
  moves -= median;
  double spread = std::sqrt(kPi / 2) * moves.abs().mean();
  if (!(spread > 1e-12 * std::abs(median) + 1e-100)) spread = std::abs(median) + 1e-100;
  const double skew = (moves / spread).max(-kMostSkewing).min(kMostSkewing).cube().sum();
  const double lean = std::clamp(median / spread, -1.0, 1.0);
  const double side = has_baseline_ ? skew / std::sqrt(10 * count) + lean : moves.mean() + median;
  const double rescaling = std::copysign(spread, side) / unit_;
  center_ = has_baseline_ ? median : 0;
  excursion_ = std::max(excursion_of(std::copysign(1.0, side) * moves), spread);
  const bool has_run = events_.size() > 0;
  if (has_run && rescaling > 1 / kMostRescaling && rescaling < kMostRescaling) return;
  unit_ = std::copysign(spread, side);
  restart();
}

void SynapseSampler::extend(Index n_trials) {
  events_.conservativeResizeLike(Vector::Zero(n_trials));
  drift_.conservativeResizeLike(Vector::Zero((n_trials + kDriftBlock - 1) / kDriftBlock));
}

void SynapseSampler::sweep(const Trials& trials, VectorView prior, double share, Random& random) {
  extend(trials.size());
  find_residuals(trials);
  draw_weights(trials, prior, share, random);
  if (suspended_ == 0) draw_events(random);
  suspended_ = std::max<Index>(suspended_ - 1, 0);
  draw_baselines(random);
  learn_noise();
  weight_size_ = learned_size(weights_);
  event_prior_.size = suspended_ > 0 ? weight_size_ : learned_size(events_);

  const double seen = std::max(static_cast<double>((precisions_.array() > 0).count()), 1.0);
  const double event = events_.sum() / seen;
  const double level = baseline_ + event;
  means.baseline += share * (level - means.baseline);
  means.baseline_square += share * (level * level - means.baseline_square);
  means.noise += share * (noise_ + events_.squaredNorm() / seen - event * event - means.noise);
  means.drift += share * (drift_variance_ - means.drift);
  means.variability += share * (variability_ - means.variability);
  recent_flashes *= 1 - share;
}

void SynapseSampler::find_residuals(const Trials& trials) {
  residuals_ = trials.responses().col(target_) / unit_ - events_;
  for (Index t = 0; t < residuals_.size(); ++t)
    residuals_[t] -= baseline_ + drift_[t / kDriftBlock];
  loads_.setZero(trials.size());
  for (Index j = 0; j < weights_.size(); ++j) {
    const double weight = weights_[j] / trials.full_power();
    const double square = means.square[j] / trials.full_power();
    for (const auto& [t, power] : trials.flashes(j)) {
      residuals_[t] -= power * weight;
      loads_[t] += power * square;
    }
  }
  precisions_ = residuals_.array().isNaN().select(0, 1 / (noise_ + variability_ * loads_.array()));
  residuals_ = residuals_.array().isNaN().select(0, residuals_);
}

void SynapseSampler::draw_weights(const Trials& trials, VectorView prior, double share,
                                  Random& random) {
  const double per_power = 1 / trials.full_power();
  for (Index j = 0; j < weights_.size(); ++j) {
    double precision = 0;
    double shift = 0;
    for (const auto& [t, power] : trials.flashes(j)) {
      const double u = power * per_power;
      precision += precisions_[t] * u * u;
      shift += precisions_[t] * u * residuals_[t];
    }
    const Amplitude posterior({prior[j], weight_size_}, precision, shift + precision * weights_[j]);
    means.probability[j] += share * (posterior.probability() - means.probability[j]);
    means.weight[j] += share * (posterior.mean() - means.weight[j]);
    means.square[j] += share * (posterior.mean_square() - means.square[j]);
    const double change = posterior.draw(random) - weights_[j];
    if (change == 0) continue;
    weights_[j] += change;
    for (const auto& [t, power] : trials.flashes(j)) residuals_[t] -= power * per_power * change;
  }
}

void SynapseSampler::draw_events(Random& random) {
  double seen = kAssumedTrials;
  double count = kAssumedTrials * kFirstEventRate;
  for (Index t = 0; t < events_.size(); ++t) {
    if (precisions_[t] == 0) continue;
    const double rest = residuals_[t] + events_[t];
    events_[t] = Amplitude(event_prior_, precisions_[t], precisions_[t] * rest).draw(random);
    residuals_[t] = rest - events_[t];
    seen += 1;
    count += events_[t] > 0 ? 1 : 0;
  }
  event_prior_.probability = std::min(count / seen, 0.5);  // or they would be the baseline
}

// The constant is drawn with the blocks' own levels integrated out, and then those are.
void SynapseSampler::draw_baselines(Random& random) {
  Vector precision = Vector::Zero(drift_.size());
  Vector shift = precision;
  for (Index t = 0; t < residuals_.size(); ++t) {
    residuals_[t] += drift_[t / kDriftBlock];
    precision[t / kDriftBlock] += precisions_[t];
    shift[t / kDriftBlock] += precisions_[t] * residuals_[t];
  }
  const Vector kept = 1 / (1 + drift_variance_ * precision.array());
  const double total = kept.dot(precision);
  const double change = has_baseline_ && total > 0
                            ? kept.dot(shift) / total + draw_normal(random) / std::sqrt(total)
                            : 0;
  baseline_ += change;
  for (Index k = 0; k < drift_.size(); ++k) {
    const double variance = drift_variance_ * kept[k];
    drift_[k] =
        variance * (shift[k] - precision[k] * change) + std::sqrt(variance) * draw_normal(random);
  }
  for (Index t = 0; t < residuals_.size(); ++t) residuals_[t] -= change + drift_[t / kDriftBlock];
  drift_variance_ =
      (drift_.squaredNorm() + kFirstDrift * noise_) / static_cast<double>(drift_.size() + 1);
}

// Each of σ² and c is scaled by how much its share of the variances is exceeded.
void SynapseSampler::learn_noise() {
  const auto own = noise_ * precisions_.array();
  const auto synaptic = variability_ * loads_.array() * precisions_.array();
  const auto squares = residuals_.array().square() * precisions_.array();
  const double noise = (noise_ * (own * squares).sum() + noise_) / (own.sum() + 1);
  variability_ =
      (variability_ * (synaptic * squares).sum() + kFirstVariability) / (synaptic.sum() + 1);
  variability_ = std::min(variability_, kMostVariability);
  noise_ = std::max(noise, kLeastTrialNoise);
}

double SynapseSampler::learned_size(VectorView amplitudes) const {
  const double assumed = kFirstAmplitude * excursion_ / std::abs(unit_);
  const auto count = static_cast<double>((amplitudes.array() > 0).count());
  const double size = (amplitudes.sum() / Amplitude::kMeanOverSize + kAssumedAmplitudes * assumed) /
                      (count + kAssumedAmplitudes);
  return std::max(size, kLeastSize * std::sqrt(noise_));
}

void SynapseSampler::transfer(const Transfer& field, Index n_trials) {
  const std::string name = "map." + std::to_string(target_) + ".";
  Index swept = events_.size();
  field(name + "swept", swept);
  extend(std::min(swept, n_trials));
  field(name + "unit", unit_);
  field(name + "center", center_);
  field(name + "excursion", excursion_);
  field(name + "weights", weights_);
  field(name + "events", events_);
  field(name + "drift", drift_);
  field(name + "suspended", suspended_);
  field(name + "baseline", baseline_);
  field(name + "noise", noise_);
  field(name + "variability", variability_);
  field(name + "drift_variance", drift_variance_);
  field(name + "weight_size", weight_size_);
  field(name + "event_rate", event_prior_.probability);
  field(name + "event_size", event_prior_.size);
  field(name + "recent_flashes", recent_flashes);
  field(name + "mean.probability", means.probability);
  field(name + "mean.weight", means.weight);
  field(name + "mean.square", means.square);
  field(name + "mean.baseline", means.baseline);
  field(name + "mean.baseline_square", means.baseline_square);
  field(name + "mean.noise", means.noise);
  field(name + "mean.drift", means.drift);
  field(name + "mean.variability", means.variability);
  if (!(std::min({std::abs(unit_), excursion_, noise_, variability_, drift_variance_, weight_size_,
                  event_prior_.size, means.noise}) > 0)) {
    fail(name, "* must hold sizes and variances that are positive");
  }
}

}  // namespace dopt
