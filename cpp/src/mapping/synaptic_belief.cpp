#include "dopt/mapping/synaptic_belief.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/checks.hpp"
#include "dopt/base/nesting.hpp"
#include "dopt/belief/design_score.hpp"

namespace dopt {
namespace {

constexpr double kFirstDensity = 0.05;  // usual among nearby cortical cells
constexpr double kAssumedInputs = 5;    // that density counts as this many found
constexpr double kAssumedPairs = 10;    // of targets that share a cell by chance alone

// In the loop.
constexpr double kSamplingPerStep = 2e5;  // in flashes, which is about half a millisecond
constexpr double kWorkPerAmplitude = 20;  // for its exponential and its error function
constexpr double kShareOfSweep = 0.1;     // in the running means
constexpr Index kCalibrationPeriod = 16;  // trials
constexpr Index kSuspensionPeriod = 100;  // trials, of which few are then designed without events

// For a result. A chain can stay with one account of a few trials, so there are several.
constexpr Index kChains = 4;
constexpr Index kWarmUpSweeps = 80;
constexpr Index kKeptSweeps = 120;

}  // namespace

SynapticBelief::SynapticBelief(const Model& model, RowsView stated)
    : has_baseline_(model.intercept),
      stated_(stated),
      trials_(model.n_units, model.n_inputs),
      mean_(Rows::Zero(model.n_units, n_regressors())),
      variance_(mean_),
      prior_(model.n_inputs),
      reached_(prior_) {
  check_shape("the inputs' probabilities", stated.rows(), stated.cols(), model.n_units,
              model.n_inputs);
  check_size("the regressor of a map", model.n_regressors(), n_regressors());
  if ((stated.array() < 0 || stated.array() > 1).any())
    fail("the inputs' probabilities must be from 0 to 1, or NaN");
  for (Index i = 0; i < n_outputs(); ++i) targets_.emplace_back(i, model.n_inputs, has_baseline_);
  for (Index i = 0; i < n_outputs(); ++i) sweep(i, 1);
  summarize();
}

SynapticBelief::SynapticBelief(const Model& model, const Snapshot& snapshot)
    : SynapticBelief(model, snapshot.unchecked("map.stated")) {
  restore(snapshot);
}

Belief::Lesson SynapticBelief::learn(VectorView x, VectorView y, double keep, VectorRef noise) {
  if (keep != 1) fail("forgetting must be 1 under likelihood='synaptic', got ", keep);
  const Lesson lesson{leverage(x), static_cast<double>(n_rows() + n_outputs() + 2)};
  const auto powers = x.tail(trials_.n_cells());
  trials_.add(powers, y);
  is_settled_ = false;
  for (SynapseSampler& target : targets_) {
    target.recent_flashes += powers / trials_.full_power();
    if (n_rows() < kCalibrationPeriod || n_rows() % kCalibrationPeriod == 0)
      target.calibrate(trials_);
    if (n_rows() % kSuspensionPeriod == 0) target.suspend_events();
  }
  const double work = static_cast<double>(trials_.n_flashes()) +
                      kWorkPerAmplitude * static_cast<double>(n_rows() + trials_.n_cells());
  credit_ = std::min(credit_ + kSamplingPerStep, work * static_cast<double>(n_outputs()));
  while (credit_ >= work) {
    credit_ -= work;
    sweep(turn_, kShareOfSweep);
    turn_ = (turn_ + 1) % n_outputs();
  }
  summarize();
  predict(x, noise);
  noise = y.array().isFinite().select(y - noise, 0);
  return lesson;
}

void SynapticBelief::sweep(Index target, double share) {
  write_prior(target);
  targets_.data()[target].sweep(trials_, prior_, share, random_);
}

// A target's density is that of its last draw, shrunk towards the others'. A cell that reaches
// other targets is likelier to reach this one, as under a beta distribution of the cells' own
// densities. Its correlation is taken from how many pairs of targets share a cell, beyond chance.
void SynapticBelief::write_prior(Index target) {
  const auto is_open = stated_.row(target).transpose().array().isNaN();
  const auto own = (targets_.data()[target].weights().array() > 0).cast<double>();
  reached_.setZero();
  double by_chance = 0;
  for (const SynapseSampler& each : targets_) {
    const auto reaches = (each.weights().array() > 0).cast<double>();
    by_chance += reached_.sum() * reaches.mean();
    reached_.array() += reaches;
  }
  const double pairs = reached_.dot(reached_) / 2 - reached_.sum() / 2;
  const double excess = std::max(pairs - by_chance, 0.0) / (by_chance + kAssumedPairs);
  reached_.array() -= own;
  const auto others = static_cast<double>((n_outputs() - 1) * reached_.size());
  const double usual =
      (reached_.sum() + kAssumedInputs) / (others + kAssumedInputs / kFirstDensity);
  const double density = (is_open.select(own, 0).sum() + kAssumedInputs) /
                         (static_cast<double>(is_open.count()) + kAssumedInputs / usual);
  prior_ = density * (1 + excess * reached_.array()) / (1 + excess * reached_.mean());
  prior_ = is_open.select(prior_.cwiseMin(0.9), stated_.row(target).transpose());
}

void SynapticBelief::settle(const std::function<void()>& report) {
  if (is_settled_) return;
  random_ = Random(0);
  for (Index i = 0; i < n_outputs(); ++i) {
    targets_.data()[i] = SynapseSampler(i, trials_.n_cells(), has_baseline_);
    targets_.data()[i].calibrate(trials_);
  }
  std::vector<SynapseSampler::Means> kept;
  for (Index chain = 0; chain < kChains; ++chain) {
    kept.clear();
    for (SynapseSampler& target : targets_) {
      kept.push_back(target.means);
      target.restart();
    }
    for (Index k = -kWarmUpSweeps; k < kKeptSweeps; ++k) {
      for (Index i = 0; i < n_outputs(); ++i) {
        if (k == 0 && chain > 0) targets_.data()[i].means = kept.data()[i];
        sweep(i, k < 0 ? kShareOfSweep : 1 / static_cast<double>(chain * kKeptSweeps + k + 1));
      }
      report();
    }
  }
  is_settled_ = true;
  summarize();
}

void SynapticBelief::summarize() {
  const Index c = trials_.n_cells();
  diagonal_.setZero(n_regressors());
  for (Index i = 0; i < n_outputs(); ++i) {
    const auto& means = targets_.data()[i].means;
    const double unit = targets_.data()[i].unit();
    const double per_power = unit / trials_.full_power();
    mean_.row(i).tail(c) = per_power * means.weight;
    variance_.row(i).tail(c) =
        per_power * per_power * (means.square - means.weight.cwiseAbs2()).cwiseMax(0);
    if (has_baseline_) {
      mean_(i, 0) = unit * means.baseline;
      variance_(i, 0) =
          unit * unit * std::max(means.baseline_square - means.baseline * means.baseline, 0.0);
    }
    diagonal_ += variance_.row(i) / (noise_variance(i) * static_cast<double>(n_outputs()));
  }
}

double SynapticBelief::noise_variance(Index output) const {
  const SynapseSampler& target = targets_.data()[output];
  return target.unit() * target.unit() * (target.means.noise + target.means.drift);
}

double SynapticBelief::drive_variance(Index output, VectorView x) const {
  const SynapseSampler& target = targets_.data()[output];
  const double load = x.tail(trials_.n_cells()).cwiseAbs().dot(target.means.square);
  return variance_.row(output).dot(x.cwiseAbs2()) +
         target.unit() * target.unit() * target.means.variability * load / trials_.full_power();
}

double SynapticBelief::squared_distance(RowsView weights) const {
  return (mean_ - weights).squaredNorm();
}

void SynapticBelief::covariance_product(VectorView x, VectorRef out) const {
  out = diagonal_.cwiseProduct(x);
}

Quadratic SynapticBelief::quadratic(VectorView /*x*/) const {
  const Index c = trials_.n_cells();
  if (h_.size() == 0) h_.setZero(c, c);
  h_.diagonal() = diagonal_.tail(c);
  b_.setZero(c);
  return {h_, b_};
}

std::unique_ptr<PlanScore> SynapticBelief::plan_score(const Scoring& scoring) const {
  return std::make_unique<DesignScore>(*this, scoring);
}

void SynapticBelief::transfer(const Transfer& field) {
  for (SynapseSampler& target : targets_) target.transfer(field, n_rows());
  field("map.credit", credit_);
  field("map.turn", turn_);
  field("map.settled", is_settled_);
}

void SynapticBelief::save(Snapshot& snapshot) const {
  snapshot.put("map.stated", stated_);
  trials_.save(snapshot);
  Snapshot part;
  random_.save(part);
  nest(snapshot, "map.", part);
  SynapticBelief(*this).transfer(Transfer(&snapshot));
}

void SynapticBelief::restore(const Snapshot& snapshot) {
  trials_.restore(snapshot);
  random_.restore(nested(snapshot, "map."));
  transfer(Transfer(snapshot));
  turn_ %= n_outputs();
  summarize();
}

}  // namespace dopt
