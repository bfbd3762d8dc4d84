#include "dopt/tuning/tuned_belief.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "dopt/base/checks.hpp"
#include "dopt/base/nesting.hpp"

namespace dopt {
namespace {

constexpr double kWarmStride = 0.5;  // of a search that starts from the last optimum
constexpr const char* kSuccessor = "tuning.successor.";
constexpr double kMostVarianceGrowth = 3;  // of a channel's variance

Tuner tuned_on_nothing(const Model& model) {
  Tuner tuner(model);
  tuner.start(tuner.record(), kUsualShape, 0);
  Allowance unlimited{kInfinity};
  tuner.advance(unlimited);
  return tuner;
}

// Where a variance is negligible the evidence is flat, so a search that started there would never
// find an effect that shows only now, such as one after a dead time.
PriorShape reopened(PriorShape shape) {
  for (std::size_t knob = 0; knob < kKnobs; ++knob) {
    const double usual = kUsualShape[knob];
    shape[knob] = is_fading(knob) ? std::min(shape[knob], usual) : std::max(shape[knob], usual - 3);
  }
  return shape;
}

// A copy would share the origin, and so allocate when it is first restarted.
Posterior apart_from(const Posterior& posterior) {
  Snapshot snapshot;
  posterior.save(snapshot);
  return Posterior(snapshot);
}

}  // namespace

TunedBelief::TunedBelief(const Model& model) : TunedBelief(model, tuned_on_nothing(model)) {}

TunedBelief::TunedBelief(const Model& model, Tuner tuner)
    : ExactBelief(model, apart_from(tuner.posterior())),
      inputs_(model.inputs()),
      skip_(model.units_start()),
      record_(tuner.record()),
      tuner_(std::move(tuner)),
      absorber_(n_regressors() + n_outputs()),
      rebuilt_from_(record_.all()) {}

// Some tens of microseconds, or in a large model what a few rows cost. Features need more: they
// have more knobs, and a stale prior misleads their design.
Allowance TunedBelief::allowance_per_row() const {
  const auto width = static_cast<double>(n_regressors() + n_outputs());
  const double usual = std::clamp(160 * width * width, 2.5e5, 8e5);
  return {n_knobs() == kKnobs ? std::max(8e5, 40 * width * width)
                              : std::max(usual, 12 * width * width)};
}

Belief::Lesson TunedBelief::learn(VectorView x, VectorView y, double keep, VectorRef noise) {
  const Lesson lesson = ExactBelief::learn(x, y, keep, noise);
  record_.add(x, y, keep);
  Allowance allowance = allowance_per_row();
  if (phase_ == Phase::rebuilding) {
    tuner_.posterior().update(x, y, keep);
    kept_ *= keep;
  } else if (phase_ == Phase::waiting && record_.all().count >= due_) {
    due_ = record_.all().count + 1 + static_cast<Index>(record_.all().weight / 8);
    tuner_.start(record_, shape_, kWarmStride);
    phase_ = Phase::tuning;
    progress_ = 0;
  } else if (phase_ == Phase::tuning && has_outgrown_search()) {
    shape_ = tuner_.best_shape();
    tuner_.rescale(record_, shape_);
    phase_ = Phase::rescaling;
    progress_ = 0;
  }
  if (phase_ == Phase::tuning || phase_ == Phase::rescaling) tune(allowance);
  if (phase_ == Phase::rebuilding) rebuild(allowance);
  return lesson;
}

// A search with features can last hundreds of rows. If the signals grow meanwhile, as under a
// gentle start, a prior in the old scales leaves their powers all but free, and the model runs
// away.
bool TunedBelief::has_outgrown_search() const {
  if (!extent.is_kept()) return false;
  const auto has_grown = [&](Index j) {
    const auto variance = [&](const Triangle& triangle) {
      return triangle.rows.col(j).segment(skip_, j + 1 - skip_).squaredNorm() / triangle.weight;
    };
    return variance(record_.all()) > kMostVarianceGrowth * variance(tuner_.record().all());
  };
  bool any = false;
  for (Index i = 0; i < inputs_.channels; ++i) any = any || has_grown(inputs_.column(i));
  for (Index i = 0; i < n_outputs(); ++i) any = any || has_grown(n_regressors() + i);
  return any;
}

void TunedBelief::tune(Allowance& allowance) {
  ++progress_;
  if (!tuner_.advance(allowance)) return;
  shape_ = reopened(tuner_.best_shape());
  rebuilt_from_ = record_.all();
  kept_ = 1;
  phase_ = Phase::rebuilding;
  progress_ = 0;
}

void TunedBelief::rebuild(Allowance& allowance) {
  Posterior& successor = tuner_.posterior();
  if (!absorber_.advance(rebuilt_from_, std::sqrt(kept_), progress_, successor, allowance)) return;
  successor.count_absorbed(rebuilt_from_.count, kept_ * rebuilt_from_.weight);
  replace(successor);
  phase_ = Phase::waiting;
}

// A search is saved as its start and its count of instalments, which `restore` pays again.
void TunedBelief::save(Snapshot& snapshot) const {
  ExactBelief::save(snapshot);
  record_.save(snapshot, "tuning.rows");
  snapshot.put("tuning.shape", Eigen::Map<const Vector>(shape_.data(), n_knobs()));
  snapshot.put_number("tuning.due", static_cast<double>(due_));
  if (phase_ == Phase::waiting) return;
  snapshot.put_number("tuning.progress", static_cast<double>(progress_));
  if (phase_ == Phase::rescaling) snapshot.put_number("tuning.rescaling", 1);
  if (phase_ != Phase::rebuilding) {
    tuner_.record().save(snapshot, "tuning.searched");
    return;
  }
  rebuilt_from_.save(snapshot, "tuning.rebuilt_from");
  snapshot.put_number("tuning.kept", kept_);
  Snapshot successor;
  tuner_.posterior().save(successor);
  nest(snapshot, kSuccessor, successor);
}

void TunedBelief::restore(const Snapshot& snapshot) {
  const auto read_posterior = [&](const std::string& prefix) {
    const Snapshot part = nested(snapshot, prefix);
    part.get("posterior.M", n_outputs(), n_regressors());
    return Posterior(part);
  };
  Posterior current = read_posterior("");
  replace(current);
  ExactBelief::restore(snapshot);
  record_.restore(snapshot, "tuning.rows");
  const Vector shape = snapshot.vector("tuning.shape", n_knobs());
  check_values("tuning.shape", shape, 100);
  std::copy(shape.begin(), shape.end(), shape_.begin());
  due_ = snapshot.count("tuning.due");
  phase_ = Phase::waiting;
  if (!snapshot.has("tuning.progress")) return;

  progress_ = snapshot.count("tuning.progress");
  if (snapshot.has("tuning.kept")) {
    phase_ = Phase::rebuilding;
    rebuilt_from_.restore(snapshot, "tuning.rebuilt_from");
    kept_ = std::clamp(snapshot.number("tuning.kept"), 0.0, 1.0);
    tuner_.posterior() = read_posterior(kSuccessor);
    return;
  }
  phase_ = snapshot.has("tuning.rescaling") ? Phase::rescaling : Phase::tuning;
  RowRecord searched = record_;
  searched.restore(snapshot, "tuning.searched");
  if (phase_ == Phase::rescaling) {
    tuner_.rescale(searched, shape_);
  } else {
    tuner_.start(searched, shape_, kWarmStride);
  }
  for (Index paid = 0; paid < progress_; ++paid) {
    Allowance allowance = allowance_per_row();
    if (tuner_.advance(allowance)) break;
  }
}

}  // namespace dopt
