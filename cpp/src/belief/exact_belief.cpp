#include "dopt/belief/exact_belief.hpp"

#include <algorithm>
#include <utility>

#include "dopt/base/checks.hpp"
#include "dopt/belief/exact_score.hpp"
#include "dopt/belief/row_score.hpp"
#include "dopt/posterior/closed_forms.hpp"

namespace dopt {
namespace {

// Q over this is E[V], wherever that exists.
double noise_rows(const Posterior& posterior) {
  return std::max(posterior.dof() - static_cast<double>(posterior.n_outputs() + 1), 1.0);
}

// A pilot's rows are gone, but K holds their moments. They reached about two deviations.
Extent extent_of_pilot(const Model& model, const Posterior& pilot) {
  Extent extent(model);
  // The learner refuses a pilot of another size.
  if (!extent.is_kept() || pilot.n_regressors() != model.n_regressors()) return extent;
  const Matrix precision = pilot.precision();
  const double rows = model.intercept ? precision(0, 0) : static_cast<double>(pilot.n_rows());
  const Vector means = precision.col(0) * (model.intercept ? 1 / rows : 0);
  const Vector deviations =
      (precision.diagonal() / rows - means.cwiseAbs2()).cwiseMax(0).cwiseSqrt();
  extent.add(means - 2 * deviations);
  extent.add(means + 2 * deviations);
  return extent;
}

}  // namespace

ExactBelief::ExactBelief(const Model& model, Posterior prior)
    : posterior_(std::move(prior)), corner_(model.checked().n_inputs), b_(model.n_inputs) {
  if (!model.likelihood->is_quadratic()) fail("only normal noise has an exact posterior");
  if (posterior_.n_rows() > 0) extent = extent_of_pilot(model, posterior_);
}

Belief::Lesson ExactBelief::learn(VectorView x, VectorView y, double keep, VectorRef noise) {
  posterior_.update(x, y, keep);
  replaced_ = false;
  corner_.follow(posterior_);
  noise = posterior_.last_noise();
  return {posterior_.last_leverage(), posterior_.dof() - 1};
}

void ExactBelief::replace(Posterior& other) {
  std::swap(posterior_, other);
  replaced_ = true;
  corner_.discard();
}

double ExactBelief::noise_variance(Index output) const {
  return posterior_.scatter(output) / noise_rows(posterior_);
}

void ExactBelief::copy_noise_covariance(MatrixRef out) const {
  posterior_.copy_scatter(out);
  out /= noise_rows(posterior_);
}

double ExactBelief::expected_squared_error() const {
  return dopt::expected_squared_error(posterior_);
}

Quadratic ExactBelief::quadratic(VectorView x) const {
  posterior_.covariance_product_tail(x, b_);
  return {corner_.get(posterior_), b_};
}

std::unique_ptr<PlanScore> ExactBelief::plan_score(const Scoring& scoring) const {
  if (RowScore::suits(scoring)) return std::make_unique<RowScore>(posterior_, scoring, b_.size());
  return std::make_unique<ExactScore>(*this, scoring);
}

void ExactBelief::save(Snapshot& snapshot) const {
  posterior_.save(snapshot);
  corner_.save(snapshot, "carried.H");
}

void ExactBelief::restore(const Snapshot& snapshot) { corner_.restore(snapshot, "carried.H"); }

}  // namespace dopt
