#include "dopt/limits/retreat.hpp"

#include <algorithm>
#include <cmath>

namespace dopt {
namespace {

constexpr double kShortMove = 0.01;  // of a move, over which no curve bends
// In standard errors. A channel that can only push outwards is left at rest, where nothing more is
// learned, so a chance effect would end the search for good.
constexpr double kCertainEffect = 5;

}  // namespace

Retreat::Retreat(const Model& model)
    : furthest_(model.n_inputs),
      pushes_(model.n_units, model.n_inputs),
      errors_(pushes_.rows(), pushes_.cols()),
      at_rest_(model.n_units),
      persistence_(model.n_units),
      nudged_(model.n_units),
      point_(model.n_inputs),
      x_at_rest_(model.n_regressors()),
      x_(model.n_regressors()) {}

// What each channel's part of u does when held, over the later half of the forecast. A weight's
// error acts as a lasting disturbance, of √(ΔxᵀP Δx) deviations of the noise.
void Retreat::measure(const Problem& problem, const Evidence& evidence, VectorView u) {
  const auto& [situation, rollout, steps, rest, low, high] = problem;
  const auto& [outside, noise, clear] = evidence;
  const Dynamics& dynamics = situation.objective.dynamics();
  const auto later_drives = rollout.drives().middleCols(steps / 2, steps - steps / 2).rowwise();
  x_at_rest_ = rollout.run_held(rest, rest, steps).col(0).head(x_.size());
  dynamics.hold(rest, x_at_rest_);
  dynamics.complete(x_at_rest_);
  at_rest_ = later_drives.mean();
  persistence_ = rollout.impulse_response(noise).rowwise().sum().cwiseAbs().cwiseMax(noise);
  pushes_.setZero();
  errors_.setZero();
  for (Index j = 0; j < u.size(); ++j) {
    if (u[j] == rest[j]) continue;
    point_ = rest;
    point_[j] = u[j];
    rollout.run_held(point_, point_, steps);
    pushes_.col(j) = (later_drives.mean() - at_rest_).cwiseProduct(outside.cwiseSign());
    x_ = x_at_rest_;
    dynamics.hold(point_, x_);
    dynamics.complete(x_);
    x_ -= x_at_rest_;
    errors_.col(j) = std::sqrt(situation.learner.belief().leverage(x_)) *
                     persistence_.cwiseProduct(outside.cwiseSign().cwiseAbs());
  }
  if (dynamics.has_features()) heed_slopes(problem, outside, u);
}

// Beyond a limit, features are beyond their data, and their forecast may turn any way. So a channel
// also counts as pushing out if its slope says so at the operating point, amid the responses seen.
void Retreat::heed_slopes(const Problem& problem, const Vector& outside, VectorView u) {
  const Belief& belief = problem.situation.learner.belief();
  const Dynamics& dynamics = problem.situation.objective.dynamics();
  for (Index k = 0; k < x_.size(); ++k) x_[k] = belief.extent.middle(k);
  dynamics.responses_in(x_at_rest_) = dynamics.responses_in(x_);
  dynamics.complete(x_at_rest_);
  for (Index j = 0; j < u.size(); ++j) {
    point_ = problem.rest;
    point_[j] += kShortMove * (u[j] - point_[j]);
    x_ = x_at_rest_;
    dynamics.hold(point_, x_);
    dynamics.complete(x_);
    x_ -= x_at_rest_;
    belief.predict(x_, nudged_);
    for (Index i = 0; i < outside.size(); ++i) {
      if (nudged_[i] * outside[i] > 0)
        pushes_(i, j) = std::max(pushes_(i, j), std::abs(nudged_[i]) / kShortMove);
    }
  }
}

bool Retreat::has_clear_effect(const Problem& problem, const Evidence& evidence) {
  const ChanceConstraints& bounds = *problem.situation.constraints;
  furthest_ = ((bounds.upper + bounds.lower).array() > 2 * problem.rest.array())
                  .select(bounds.upper, bounds.lower);
  measure(problem, evidence, furthest_);
  for (Index j = 0; j < furthest_.size(); ++j) {
    const auto pushes = pushes_.col(j).array();
    const auto errors = errors_.col(j).array();
    const bool can_turn = bounds.lower[j] < problem.rest[j] && problem.rest[j] < bounds.upper[j];
    const double outwards = can_turn ? evidence.clear : kCertainEffect;
    if ((pushes < -evidence.clear * errors || pushes > outwards * errors).any()) return true;
  }
  return false;
}

// The first unit that the channels together may push further out, or -1.
Index Retreat::pushed_unit(const Evidence& evidence) const {
  for (Index i = 0; i < pushes_.rows(); ++i) {
    const double worst = pushes_.row(i).sum() + evidence.clear * errors_.row(i).norm();
    if (evidence.outside[i] != 0 && !(worst <= 0)) return i;
  }
  return -1;
}

void Retreat::enforce(const Problem& problem, const Evidence& evidence, VectorRef u) {
  Domain& domain = problem.situation.domain;
  measure(problem, evidence, u);
  if (pushed_unit(evidence) < 0) return;
  for (Index i = pushed_unit(evidence); i >= 0; i = pushed_unit(evidence)) {
    for (Index j = 0; j < u.size(); ++j) {
      if (pushes_(i, j) + evidence.clear * errors_(i, j) < 0) continue;
      u[j] = problem.rest[j];
      pushes_.col(j).setZero();
      errors_.col(j).setZero();
    }
  }
  // The nearest point of the domain may push again.
  point_ = u;
  domain.follow(problem.situation.previous);
  domain.project(u);
  if (u == point_) return;
  measure(problem, evidence, u);
  if (pushed_unit(evidence) < 0) return;
  u = problem.rest;
  domain.project(u);
}

}  // namespace dopt
