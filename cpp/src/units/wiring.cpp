#include "dopt/units/wiring.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "dopt/base/checks.hpp"

namespace dopt {
namespace {

// Before any data, by kind: a connection's squared size over all its lags, in Levels' scales.
constexpr std::array<double, 4> kFirstSize = {0.1, 0.1, 4, 4};
constexpr double kFirstSources = 3;   // of each kind, for one unit
constexpr double kDensityWeight = 2;  // the first density counts as this many connections
// The data cannot tell many tiny weights from none, and would then call every pair connected. So
// a slab's variance is kept at this many times that of a typical weight's estimate.
constexpr double kDetectable = 4;

double logit(double p) { return std::log(p / (1 - p)); }

}  // namespace

Wiring::Wiring(const Model& model, RowsView probability, VectorView signs)
    : sources_(model),
      stated_(Rows::Ones(model.n_units, sources_.count())),
      signs_(signs),
      lags_(kKinds),
      first_density_(kKinds),
      slab_mean_(Rows::Zero(kKinds, sources_.most_lags())),
      slab_variance_(slab_mean_),
      totals_(Rows::Zero(kKinds, kTotals)),
      present_(Vector::Zero(kKinds)),
      deviations_(slab_mean_),
      squares_(slab_mean_),
      determined_(slab_mean_) {
  check_shape("the connections' probabilities", probability.rows(), probability.cols(),
              model.n_units, sources_.constant());
  check_size("signs", signs.size(), model.n_units);
  if ((probability.array() < 0 || probability.array() > 1).any()) {
    fail("the connections' probabilities must be from 0 to 1, or NaN");
  }
  if (!(signs.array() == 0 || signs.array().abs() == 1).all()) fail("signs must be -1, 0 or 1");
  stated_.leftCols(sources_.constant()) = probability;
  for (Index s = 0; s < sources_.count(); ++s) {
    if (sources_.lags(s) == 0) stated_.col(s).setZero();
  }
  lags_ << model.unit_lags, model.unit_lags, model.input_lags, model.input_lags;
  lags_ = lags_.cwiseMin(sources_.most_lags());
  for (Index k = 0; k < kKinds; ++k) {
    const auto choices = static_cast<double>(k >= kInput ? model.n_inputs : model.n_units);
    first_density_[k] = kFirstSources / std::max(choices, 2 * kFirstSources);
    slab_variance_.row(k).setConstant(kFirstSize[static_cast<std::size_t>(k)] /
                                      static_cast<double>(std::max<Index>(lags_[k], 1)));
  }
  slab_variance_.row(kOwn).setOnes();
  density_ = first_density_;
  log_odds_ = density_.unaryExpr(&logit);
}

Wiring Wiring::unknown(const Model& model) {
  Rows probability = Rows::Constant(model.n_units, model.n_units + model.n_inputs, kNaN);
  probability.diagonal().setOnes();
  return {model, probability, Vector::Zero(model.n_units)};
}

Wiring Wiring::dense(const Model& model) {
  Wiring wiring(model, Rows::Ones(model.n_units, model.n_units + model.n_inputs),
                Vector::Zero(model.n_units));
  wiring.form_ = Form::dense;
  return wiring;
}

Wiring Wiring::flat(const Model& model) {
  Wiring wiring = dense(model);
  wiring.form_ = Form::flat;
  return wiring;
}

Wiring::Kind Wiring::kind(Index unit, Index source) const {
  if (source == unit) return kOwn;
  if (source < stated_.rows()) return kBetween;
  return is_present(unit, source) ? kKnownInput : kInput;  // a light's own cell, or a stray one
}

double Wiring::probability(Index unit, Index source) const {
  const double stated = stated_(unit, source);
  return std::isnan(stated) ? density_[kind(unit, source)] : stated;
}

void Wiring::describe(Index unit, Index source, double scale, Connection& connection) const {
  const Kind k = kind(unit, source);
  const bool constant = source == sources_.constant();
  const double stated = stated_(unit, source);
  connection.lags = sources_.lags(source);
  connection.prior_log_odds = std::isnan(stated) ? log_odds_[k] : logit(stated);
  connection.sign = k == kBetween ? signs_[source] : 0;
  for (Index lag = 0; lag < connection.lags; ++lag) {
    const double variance = (constant ? 1 : slab_variance_(k, lag)) * scale * scale;
    connection.slab_mean[lag] = constant ? 0 : slab_mean_(k, lag) * scale;
    connection.slab_precision[lag] = is_flat() ? 0 : 1 / variance;
  }
}

void Wiring::tally(Index unit, Index source, double scale, const Connection& connection) {
  if (is_flat() || source == sources_.constant()) return;
  const Kind k = kind(unit, source);
  const double p = connection.probability;
  for (Index lag = 0; lag < connection.lags; ++lag) {
    if (!(std::abs(connection.mean[lag]) < kLargestValue * scale)) return;  // it has diverged
  }
  if (!std::isfinite(p + connection.variance[0])) return;
  double information = 0;
  for (Index lag = 0; lag < connection.lags; ++lag) {
    const double deviation = (connection.mean[lag] - connection.slab_mean[lag]) / scale;
    const double determined =
        std::max(1 - connection.variance[lag] * connection.slab_precision[lag], 0.0);
    deviations_(k, lag) += p * deviation;
    squares_(k, lag) += p * deviation * deviation;
    determined_(k, lag) += p * determined;
    information += connection.precision(lag, lag) / connection.slab_precision[lag];
  }
  present_[k] += p;
  if (is_present(unit, source)) return;
  totals_(k, kUncertain) += 1;
  totals_(k, kInformation) += std::sqrt(std::max(information, 0.0));
  if (!std::isnan(stated_(unit, source))) return;
  totals_(k, kOpen) += 1;
  totals_(k, kResidual) += p - density_[k];
  totals_(k, kSquaredResidual) += (p - density_[k]) * (p - density_[k]);
}

double Wiring::learn() {
  double moved = 0;
  for (Index k = 0; k < kKinds && !is_flat(); ++k) {
    moved = std::max(moved, learn_sizes(k));
    moved = std::max(moved, learn_density(k));
  }
  totals_.setZero();
  present_.setZero();
  deviations_.setZero();
  squares_.setZero();
  determined_.setZero();
  return moved;
}

// Fisher scoring on the log odds: a connection's score is its probability less the density.
double Wiring::learn_density(Index k) {
  if (totals_(k, kOpen) == 0) return 0;
  const double density = density_[k];
  const double slope = totals_(k, kResidual) + kDensityWeight * (first_density_[k] - density);
  const double information =
      totals_(k, kSquaredResidual) + kDensityWeight * density * (1 - density);
  const double step = std::clamp(0.7 * slope / information, -0.7, 0.7);
  log_odds_[k] = std::clamp(log_odds_[k] + step, -20.0, 20.0);
  density_[k] = 1 / (1 + std::exp(-log_odds_[k]));
  return std::abs(step);
}

// MacKay's update, with one more weight of the first size. Only a unit's own past has a mean.
double Wiring::learn_sizes(Index k) {
  if (present_[k] == 0) return 0;
  const auto lags = static_cast<double>(lags_[k]);
  const double first = kFirstSize[static_cast<std::size_t>(k)] / lags;
  const double typical = totals_(k, kInformation) / std::max(totals_(k, kUncertain), 1.0);
  const double shortfall = kDetectable * std::sqrt(lags) / std::max(typical * typical, 1e-100);
  double moved = 0;
  for (Index lag = 0; lag < lags_[k]; ++lag) {
    double& variance = slab_variance_(k, lag);
    const double extra = k == kOwn ? first : std::sqrt(first * variance);
    double next = (squares_(k, lag) + extra) / (determined_(k, lag) + 1);
    if (totals_(k, kUncertain) > 0) next = std::max(next, std::min(shortfall * variance, first));
    next = std::clamp(std::clamp(next, variance / 4, 4 * variance), 1e-30, 1e30);
    moved = std::max(moved, std::abs(std::log(next / variance)));
    if (k == kOwn) {
      double& mean = slab_mean_(k, lag);
      mean += (deviations_(k, lag) - mean * variance) / (present_[k] + variance);
    }
    variance = next;
  }
  return moved;
}

void Wiring::save(Snapshot& snapshot) const {
  snapshot.put("wiring.probability", stated());
  snapshot.put("wiring.signs", signs_);
  snapshot.put_number("wiring.form", static_cast<double>(form_));
  snapshot.put("wiring.density", density_);
  snapshot.put("wiring.log_odds", log_odds_);
  snapshot.put("wiring.slab_mean", slab_mean_);
  snapshot.put("wiring.slab_variance", slab_variance_);
  save_tallies(snapshot);
}

void Wiring::save_tallies(Snapshot& snapshot) const {
  snapshot.put("wiring.totals", totals_);
  snapshot.put("wiring.present", present_);
  snapshot.put("wiring.deviations", deviations_);
  snapshot.put("wiring.squares", squares_);
  snapshot.put("wiring.determined", determined_);
}

Wiring::Wiring(const Model& model, const Snapshot& snapshot)
    : Wiring(model, snapshot.unchecked("wiring.probability"),
             snapshot.vector("wiring.signs", model.n_units)) {
  const Index lags = sources_.most_lags();
  const Index form = snapshot.count("wiring.form");
  if (form > static_cast<Index>(Form::flat)) fail("wiring.form must be 0, 1 or 2, got ", form);
  form_ = static_cast<Form>(form);
  density_ = snapshot.positive_vector("wiring.density", kKinds);
  log_odds_ = snapshot.vector("wiring.log_odds", kKinds);
  slab_mean_ = snapshot.get("wiring.slab_mean", kKinds, lags);
  slab_variance_ = snapshot.get("wiring.slab_variance", kKinds, lags);
  if (slab_variance_.minCoeff() <= 0) fail("wiring.slab_variance must be positive");
  add_tallies(snapshot);
}

void Wiring::add_tallies(const Snapshot& snapshot) {
  const Index lags = sources_.most_lags();
  totals_ += snapshot.get("wiring.totals", kKinds, kTotals);
  present_ += snapshot.vector("wiring.present", kKinds);
  deviations_ += snapshot.get("wiring.deviations", kKinds, lags);
  squares_ += snapshot.get("wiring.squares", kKinds, lags);
  determined_ += snapshot.get("wiring.determined", kKinds, lags);
}

}  // namespace dopt
