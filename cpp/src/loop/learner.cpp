#include "dopt/loop/learner.hpp"

#include <cmath>
#include <utility>

#include "dopt/base/checks.hpp"
#include "dopt/belief/exact_belief.hpp"

namespace dopt {
namespace {

constexpr const char* kCountNames[] = {"steps.used", "steps.incomplete", "steps.missing",
                                       "steps.on_edge"};
constexpr double kMostGrowth = 1e12;         // since the first response
constexpr double kMostSignalToNoise = 1e14;  // beyond, a double has no digits for the noise

}  // namespace

Learner::Learner(const Model& model, Posterior prior, double forgetting, Index record)
    : Learner(model, std::make_unique<ExactBelief>(model, std::move(prior)), forgetting, record) {}

Learner::Learner(const Model& model, std::unique_ptr<Belief> prior, double forgetting, Index record)
    : rows_(model),
      belief_(std::move(prior)),
      noise_(Vector::Zero(model.n_units)),
      imputed_(noise_),
      forgetting_(forgetting),
      log_(model.n_inputs + 2 * model.n_units + kColumns, record) {
  if (!belief_) fail("a learner needs a prior");
  check_shape("the prior's mean", belief_->n_outputs(), belief_->n_regressors(), model.n_units,
              model.n_regressors());
  if (!belief_->extent.is_kept()) belief_->extent = Extent(model);
  if (!(forgetting > 0 && forgetting <= 1)) fail("forgetting must be in (0, 1], got ", forgetting);
}

Status Learner::tell(VectorView u, VectorView r, VectorView told, double gap) {
  Status status = rows_.prepare(u, r, !watching_);
  const bool gaps = status == Status::missing || status == Status::on_edge;
  if (gaps && belief_->learns_partial(rows_.y()))
    status = history().complete() ? Status::used : Status::incomplete;
  auto row = log_.next_row();
  auto noise = row.segment(u.size() + r.size(), r.size());
  auto columns = row.tail<kColumns>();
  if (status == Status::used) {
    const auto y = rows_.y().array();
    const double peak = gaps ? y.isFinite().select(y.abs(), 0).maxCoeff() : y.abs().maxCoeff();
    check_divergence(peak);
    const Belief::Lesson lesson = belief_->learn(rows_.x(), rows_.y(), forgetting_, noise_);
    if (watching_) belief_->extent.add(rows_.x());
    if (first_peak_ == 0) first_peak_ = peak;
    noise = noise_;
    if (gaps) noise = y.isFinite().select(noise_, kNaN);
    columns[kLeverage] = lesson.leverage;
    columns[kDof] = lesson.dof;
  } else {
    noise.setConstant(kNaN);
    columns[kLeverage] = columns[kDof] = kNaN;
  }
  row.head(u.size()) = u;
  row.segment(u.size(), r.size()) = told;
  columns[kGap] = gap;
  columns[kStatus] = static_cast<double>(status);
  columns[kTrial] = static_cast<double>(trial_);
  log_.commit();
  imputed_ = r;
  belief_->impute(rows_.x(), imputed_);
  rows_.commit(u, imputed_);
  ++counts_[static_cast<std::size_t>(status)];
  return status;
}

// Long before a runaway response overflows, its rounding error exceeds the noise, and learning
// from it would bury every weight that is already known.
void Learner::check_divergence(double peak) const {
  if (!watching_ || first_peak_ == 0 || peak < kMostGrowth * first_peak_) return;
  for (Index i = 0; i < rows_.y().size(); ++i) {
    const double noise = std::sqrt(belief_->noise_variance(i));
    const double size = std::abs(rows_.y()[i]);
    if (size < kMostSignalToNoise * noise || !std::isfinite(size)) continue;
    fail("response of unit ", i, " has grown to ", rows_.y()[i], " after ", steps(),
         " steps and overflows the precision that its noise needs: the plant is unstable");
  }
}

const Posterior& Learner::posterior() const {
  const auto* exact = dynamic_cast<const ExactBelief*>(belief_.get());
  if (exact == nullptr) fail("under this prior each unit has a posterior of its own");
  return exact->posterior();
}

void Learner::new_trial() {
  rows_.history().clear();
  if (steps() == trial_start_) return;
  ++trial_;
  last_trial_length_ = steps() - trial_start_;
  trial_start_ = steps();
}

void Learner::save(Snapshot& snapshot) const {
  belief_->save(snapshot);
  belief_->extent.save(snapshot, "extent");
  history().save(snapshot);
  for (std::size_t k = 0; k < counts_.size(); ++k) {
    snapshot.put_number(kCountNames[k], static_cast<double>(counts_[k]));
  }
  snapshot.put_number("trial.index", static_cast<double>(trial_));
  snapshot.put_number("trial.start", static_cast<double>(trial_start_));
  snapshot.put_number("trial.last_length", static_cast<double>(last_trial_length_));
  snapshot.put_number("first_peak", first_peak_);
}

void Learner::restore(const Snapshot& snapshot) {
  belief_->restore(snapshot);
  belief_->extent.restore(snapshot, "extent");
  rows_.history().restore(snapshot);
  for (std::size_t k = 0; k < counts_.size(); ++k) counts_[k] = snapshot.count(kCountNames[k]);
  trial_ = snapshot.count("trial.index");
  trial_start_ = snapshot.count("trial.start");
  last_trial_length_ = snapshot.count("trial.last_length");
  first_peak_ = snapshot.number("first_peak");
}

}  // namespace dopt
