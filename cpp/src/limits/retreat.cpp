#include "dopt/limits/retreat.hpp"

#include <cmath>

namespace dopt {

Retreat::Retreat(const Model& model, Index capacity)
    : plan_(model.n_inputs, capacity),
      pushes_(model.n_units, model.n_inputs),
      errors_(pushes_.rows(), pushes_.cols()),
      at_rest_(model.n_units),
      persistence_(model.n_units),
      point_(model.n_inputs),
      x_at_rest_(model.n_regressors()),
      x_(model.n_regressors()) {}

// The mean drives under a stimulus that is held: over the later half of the forecast, or over all
// of it after a kick.
void Retreat::settle(const Problem& problem, VectorView held, const Vector* kick,
                     VectorRef drives) {
  const Index steps = problem.horizon;
  plan_.leftCols(steps).colwise() = held;
  problem.rollout.run(plan_.leftCols(steps), kick);
  drives = problem.rollout.drives().middleCols(steps / 2, steps - steps / 2).rowwise().mean();
}

// What each channel's part of u does when held. A weight's error acts as a lasting disturbance,
// of √(ΔxᵀP Δx) deviations of the noise.
void Retreat::measure(const Problem& problem, VectorView u) {
  const Learner& learner = problem.situation.learner;
  const Model& model = learner.model();
  const auto sum_of_drives = [&] {
    return problem.rollout.drives().leftCols(problem.horizon).rowwise().sum();
  };
  const auto hold = [&](VectorView held, VectorRef x) {
    model.inputs().in(x).reshaped(model.n_inputs, model.input_lags).colwise() = held;
    if (model.features) model.features->evaluate(x);
  };
  settle(problem, problem.rest, &problem.noise, at_rest_);
  persistence_ = sum_of_drives();
  settle(problem, problem.rest, nullptr, at_rest_);
  persistence_ = (persistence_ - sum_of_drives()).cwiseAbs().cwiseMax(problem.noise);
  x_at_rest_ = problem.situation.objective.regressors(learner).col(0);
  hold(problem.rest, x_at_rest_);

  pushes_.setZero();
  errors_.setZero();
  for (Index j = 0; j < u.size(); ++j) {
    if (u[j] == problem.rest[j]) continue;
    point_ = problem.rest;
    point_[j] = u[j];
    settle(problem, point_, nullptr, pushes_.col(j));
    pushes_.col(j) = (pushes_.col(j) - at_rest_).cwiseProduct(problem.outside.cwiseSign());
    x_ = x_at_rest_;
    hold(point_, x_);
    x_ -= x_at_rest_;
    errors_.col(j) = std::sqrt(learner.belief().leverage(x_)) *
                     persistence_.cwiseProduct(problem.outside.cwiseSign().cwiseAbs());
  }
}

bool Retreat::has_clear_effect(const Problem& problem) {
  const ChanceConstraints& bounds = *problem.situation.constraints;
  auto furthest = plan_.col(plan_.cols() - 1);
  furthest = ((bounds.upper + bounds.lower).array() > 2 * problem.rest.array())
                 .select(bounds.upper, bounds.lower);
  measure(problem, furthest);
  return (pushes_.array().abs() > problem.clear * errors_.array()).any();
}

// The first unit that the channels together may push further out, or -1.
Index Retreat::pushed_unit(const Problem& problem) const {
  for (Index i = 0; i < pushes_.rows(); ++i) {
    const double worst = pushes_.row(i).sum() + problem.clear * errors_.row(i).norm();
    if (problem.outside[i] != 0 && !(worst <= 0)) return i;
  }
  return -1;
}

void Retreat::enforce(const Problem& problem, VectorRef u) {
  Domain& domain = problem.situation.domain;
  measure(problem, u);
  if (pushed_unit(problem) < 0) return;
  for (Index i = pushed_unit(problem); i >= 0; i = pushed_unit(problem)) {
    for (Index j = 0; j < u.size(); ++j) {
      if (pushes_(i, j) + problem.clear * errors_(i, j) < 0) continue;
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
  measure(problem, u);
  if (pushed_unit(problem) < 0) return;
  u = problem.rest;
  domain.project(u);
}

}  // namespace dopt
