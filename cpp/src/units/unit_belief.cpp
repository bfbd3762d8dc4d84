#include "dopt/units/unit_belief.hpp"

#include <algorithm>
#include <cmath>
#include <string>
#include <utility>

#include "dopt/base/checks.hpp"
#include "dopt/belief/design_score.hpp"
#include "dopt/units/capacity.hpp"
#include "dopt/units/round.hpp"
#include "dopt/units/unit_score.hpp"

namespace dopt {
namespace {

constexpr double kLargestChange = 1e250;  // of a mean or a covariance, whose sums must stay finite
constexpr double kStepsPerRound = 6;      // of refits over all units, where that is affordable
constexpr double kMostWork = 3e7;         // multiply-adds for the refits of one step
constexpr double kPresenceMemory = 20;    // steps
constexpr double kWildRows = 40;  // or spikes, before which predictions say nothing of the fit
constexpr double kSpikesPerWeight = 4;    // before a cell's expansion can be trusted
constexpr double kLargestInnovation = 3;  // in deviations: an artefact is no curvature
constexpr double kHarmlessMisfit = 0.02;  // up to which design still wins on distorted circuits
constexpr Index kFewestInCircuit = 7;     // units; with fewer, weights are the aim and not edges

Index capacity_for(const Model& model, const Wiring& wiring) {
  const Sources& sources = wiring.sources();
  Indices known = Indices::Zero(model.n_units);
  Indices uncertain = known;
  for (Index i = 0; i < model.n_units; ++i) {
    for (Index s = 0; s < sources.count(); ++s) {
      if (wiring.is_absent(i, s)) continue;
      (wiring.is_present(i, s) ? known : uncertain)[i] += sources.lags(s);
    }
  }
  return working_capacity(model, known, uncertain);
}

}  // namespace

UnitBelief::UnitBelief(const Model& model, Wiring wiring, Evidence evidence)
    : model_(model),
      wiring_(std::move(wiring)),
      evidence_(std::move(evidence)),
      capacity_(capacity_for(model, wiring_)),
      units_(static_cast<std::size_t>(model.n_units),
             Unit(wiring_.sources(), n_regressors(), capacity_)),
      refit_(model, capacity_),
      lack_of_fit_(model.n_units),
      shared_innovations_(model.n_units),
      lowest_(Vector::Constant(model.n_units, kLargestValue)),
      highest_(-lowest_),
      blank_(Vector::Zero(n_regressors())),
      squares_(blank_),
      chosen_(Vector::Zero(simd::padded(capacity_))),
      gain_(chosen_),
      drives_(Vector::Zero(model.n_units)),
      responses_(drives_),
      pooled_(blank_),
      quadratic_(model, capacity_) {
  evidence_.levels().rescale(wiring_.sources());
  Wiring untallied = wiring_;
  double round = 0;
  for (Index i = 0; i < model.n_units; ++i) {
    refit_.run({i, evidence_, untallied, 0}, units_[static_cast<std::size_t>(i)]);
    round += refit_cost(unit(i).size);
  }
  // A refit of counts also goes over their rows.
  const double effort = evidence_.is_expansion() ? 3 : 1;
  allowance_ = std::min(effort * round / kStepsPerRound, kMostWork);
}

UnitBelief::UnitBelief(const Model& model, const Wiring& wiring)
    : UnitBelief(model, wiring, Evidence(model)) {}

UnitBelief::UnitBelief(const Model& model, const Posterior& prior)
    : UnitBelief(model, Wiring::flat(model), Evidence(model, prior)) {
  if (!evidence_.is_expansion()) fail("a Gaussian prior for each unit needs counts");
}

UnitBelief::UnitBelief(const Model& model, const Snapshot& snapshot)
    : UnitBelief(model, Wiring(model, snapshot)) {
  restore(snapshot);
}

Belief::Lesson UnitBelief::learn(VectorView x, VectorView y, double keep, VectorRef noise) {
  check_size("x", x.size(), n_regressors());
  check_size("y", y.size(), n_outputs());
  check_values("x", x);
  for (Index j = 0; j < x.size(); ++j) {
    if (blank_[j] == 0 || x[j] == 0) continue;
    evidence_.backfill(j, x[j]);
    refit_.abandon();
    blank_[j] = 0;
  }
  evidence_.add(x, y, keep);
  if (learning_ == Learning::batch) {
    ++n_rows_;
    return {kNaN, kNaN};
  }
  evidence_.levels().rescale(wiring_.sources());
  squares_ = (x - evidence_.levels().center()).cwiseAbs2();
  double information = 0;
  for (Index i = 0; i < y.size(); ++i) information += std::log1p(learn_unit(i, x, y[i], noise[i]));
  shared_innovations_.finish_row();
  const Lesson lesson{std::expm1(information / static_cast<double>(y.size())),
                      static_cast<double>(n_rows_ + n_outputs() + 2)};
  ++n_rows_;
  refit_some();
  return lesson;
}

// Among so many rows, the variance of a prediction is nothing beside the noise.
void UnitBelief::review(RowsView x, RowsView y) {
  check_shape("x", x.rows(), x.cols(), y.rows(), n_regressors());
  check_size("y", y.cols(), n_outputs());
  for (Index t = 0; t < x.rows(); ++t) {
    for (Index i = 0; i < n_outputs(); ++i) {
      note_presence(i, y(t, i));
      if (!std::isfinite(y(t, i))) continue;
      note_innovation(i, x.row(t).transpose(), y(t, i), unit(i).predict(x.row(t).data()), 0);
    }
    shared_innovations_.finish_row();
  }
}

void UnitBelief::note_presence(Index i, double y) {
  double& presence = units_[static_cast<std::size_t>(i)].presence;
  presence += ((std::isnan(y) ? 0 : 1) - presence) / kPresenceMemory;
}

// Returns the row's leverage. A count is expanded about the drive that is most probable after it.
double UnitBelief::learn_unit(Index i, VectorView x, double y, double& noise) {
  Unit& unit = units_[static_cast<std::size_t>(i)];
  note_presence(i, y);
  noise = 0;
  if (!std::isfinite(y)) return 0;
  const double predicted = unit.predict(x.data());
  const double variance = unit.project(x.data(), chosen_, gain_);
  const Link link{*model_.nonlinearity, i};
  const auto [weight, pull] =
      model_.likelihood->expand_at_mode(link, y, predicted, variance, unit.noise);
  const double drive = (predicted + variance * pull) / (1 + variance * weight);
  noise = y - std::min(model_.likelihood->mean_at(link, drive), std::max(ceiling(i), y));
  const double slope = pull - weight * predicted;
  double bound = variance;  // the gain has no bound, once rounding has left Σ indefinite
  for (Index k = 0; k < unit.size; ++k) bound += std::abs(gain_[k]);
  if (!((std::abs(slope) + weight * bound) * bound < kLargestChange)) {  // left to the next refit
    noise = 0;
    return 0;
  }
  note_innovation(i, x, y, predicted, variance);
  unit.update(gain_, variance, slope, weight, squares_);
  return weight * variance;
}

// Drives are measured from the center and in the unit's scale, lest an offset take all the digits.
void UnitBelief::note_innovation(Index i, VectorView x, double y, double predicted,
                                 double variance) {
  const Levels& levels = evidence_.levels();
  const Unit& own = unit(i);
  const bool counts = evidence_.is_expansion();
  const double rows = counts ? std::min(levels.output_mean(i), 1.0) : 1;
  // Through the link, a count's errors of estimation look curved too.
  const double wild = kWildRows + (counts ? kSpikesPerWeight * static_cast<double>(own.size) : 0);
  if (rows * static_cast<double>(n_rows_) < wild) return;
  double innovation = 0;
  if (counts) {
    const auto expansion = model_.likelihood->expand({*model_.nonlinearity, i}, y, predicted, 1);
    variance += 1 / expansion.weight;
    innovation = expansion.pull / expansion.weight - predicted;
  } else {
    variance += own.noise;
    const double most = kLargestInnovation * std::sqrt(variance);
    innovation = std::clamp(y - predicted, -most, most);
  }
  const LagBlock inputs = model_.inputs();
  double by_responses = 0;
  double by_stimuli = 0;
  for (Index k = 0; k < own.size; ++k) {
    const Index j = own.columns[k];
    if (j < model_.units_start()) continue;
    (inputs.holds(j) ? by_stimuli : by_responses) += own.mean[k] * (x[j] - levels.center()[j]);
  }
  const double scale = levels.unit_scale(i);
  lack_of_fit_.add(i, by_responses / scale, by_stimuli / scale,
                   {innovation / scale, scale * scale / variance, rows});
  shared_innovations_.set(i, innovation / std::sqrt(variance));
}

bool UnitBelief::is_curved() const { return lack_of_fit() > kHarmlessMisfit; }

bool UnitBelief::is_confounded() const {
  const bool seeks_edges =
      wiring_.is_sparse() && model_.unit_lags > 0 && n_outputs() >= kFewestInCircuit;
  return seeks_edges && shared_innovations_.is_clear();
}

// Each gap gets its prediction, within the range that the unit has shown.
void UnitBelief::impute(VectorView x, VectorRef r) {
  if (r.hasNaN()) predict_response(*this, model_, x, drives_, responses_);
  const Sources& sources = wiring_.sources();
  const bool has_level = model_.intercept && !evidence_.is_expansion();
  for (Index i = 0; i < r.size(); ++i) {
    if (!std::isnan(r[i])) {
      lowest_[i] = std::min(lowest_[i], r[i]);
      highest_[i] = std::max(highest_[i], r[i]);
    } else if (lowest_[i] <= highest_[i]) {
      r[i] = std::max(lowest_[i], std::min(highest_[i], responses_[i]));
    } else {  // its first value will take the place of these zeros
      r[i] = 0;
      for (Index lag = 0; lag < sources.lags(i) && has_level; ++lag) {
        blank_[sources.column(i, lag)] = 1;
      }
    }
  }
}

double UnitBelief::refit_cost(Index size) const {
  const auto n = static_cast<double>(size + 8);
  const auto lags = static_cast<double>(wiring_.sources().most_lags());
  return 2 * n * n * n + static_cast<double>(n_regressors()) * (n * n / 2 + 400 + 8 * n * lags);
}

Refit::Task UnitBelief::next_task() { return {turn_, evidence_, wiring_, 0}; }

void UnitBelief::pass_turn() {
  turn_ = (turn_ + 1) % n_outputs();
  if (turn_ == 0) wiring_.learn();
}

void UnitBelief::refit_some() {
  if (learning_ == Learning::deferred) {
    if (2 * n_rows_ < 3 * last_round_) return;
    last_round_ = n_rows_;
    for (Index left = 2 * n_outputs(); left > 0;) {
      const Index count = std::min(left, n_outputs() - turn_);
      Round{evidence_, wiring_, 0, false, {}}.run(refit_, turn_, count, units_.data() + turn_);
      turn_ += count - 1;
      pass_turn();
      left -= count;
    }
    return;
  }
  Allowance allowance{std::min(credit_, 0.0) + allowance_};
  for (Index k = 0; k < n_outputs() && allowance.left > 0; ++k) {
    Unit& next = units_[static_cast<std::size_t>(turn_)];
    if (!refit_.advance(next_task(), next, allowance)) break;
    allowance.left -= refit_cost(next.size);
    pass_turn();
  }
  credit_ = allowance.left;
}

std::unique_ptr<PlanScore> UnitBelief::plan_score(const Scoring& scoring) const {
  // A sparse prior has no unit of power, so an input's weight counts by its effect at full power.
  Scoring scaled = scoring;
  if (wiring_.is_sparse() && scoring.amplitudes.size() > 0)
    scaled.weights = scoring.amplitudes.cwiseAbs2().cwiseMin(kLargestValue);
  // Where all units have the same many weights, a block of each would be too slow.
  if (!UnitScore::suits(*this)) return std::make_unique<DesignScore>(*this, scaled);
  return std::make_unique<UnitScore>(*this, scaled);
}

void UnitBelief::save(Snapshot& snapshot) const {
  wiring_.save(snapshot);
  evidence_.save(snapshot);
  refit_.save(snapshot, evidence_);
  lack_of_fit_.save(snapshot);
  shared_innovations_.save(snapshot);
  for (Index i = 0; i < n_outputs(); ++i) unit(i).save(snapshot, "unit." + std::to_string(i));
  snapshot.put_number("units.rows", static_cast<double>(n_rows_));
  snapshot.put_number("units.turn", static_cast<double>(turn_));
  snapshot.put_number("units.credit", credit_);
  snapshot.put_number("units.allowance", allowance_);
  snapshot.put("units.lowest", lowest_);
  snapshot.put("units.highest", highest_);
  snapshot.put("units.blank", blank_);
}

void UnitBelief::restore(const Snapshot& snapshot) {
  Wiring wiring(model_, snapshot);
  if (capacity_for(model_, wiring) != capacity_) fail("the saved state has another prior");
  wiring_ = std::move(wiring);
  evidence_.restore(snapshot, wiring_.sources());
  refit_.restore(snapshot, evidence_);
  lack_of_fit_.restore(snapshot);
  shared_innovations_.restore(snapshot);
  for (Index i = 0; i < n_outputs(); ++i) {
    units_[static_cast<std::size_t>(i)].restore(snapshot, "unit." + std::to_string(i),
                                                wiring_.sources());
  }
  n_rows_ = snapshot.count("units.rows");
  turn_ = snapshot.count("units.turn") % n_outputs();
  credit_ = snapshot.number("units.credit");
  allowance_ = snapshot.number("units.allowance");
  lowest_ = snapshot.vector("units.lowest", n_outputs());
  highest_ = snapshot.vector("units.highest", n_outputs());
  blank_ = snapshot.vector("units.blank", n_regressors());
}

}  // namespace dopt
