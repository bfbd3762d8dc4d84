#include "dopt/limits/correction.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/simd.hpp"

namespace dopt {
namespace {

constexpr double kStiffness = 25;       // ρ
constexpr double kPriceOfHeld = 0.01;   // ε: v is only a promise, so it is cheap to change
constexpr Index kMostFreeEntries = 12;  // each costs a rollout
constexpr double kHarmlessViolation = Correction::kHarmless * Correction::kHarmless;
constexpr double kNudge = 0.01;         // of a half range, for the slopes by finite differences
constexpr int kMostNewtonMoves = 8;     // of Newton's method, each of which changes the active set
constexpr int kMostLinearizations = 4;  // of linearising, of which a linear model needs one
constexpr double kClearPeak = -1;       // a peak that is a width inside the limits

}  // namespace

Correction::Correction(const Model& model, Index capacity)
    : c_(model.n_inputs),
      by_regressor_(simd::padded(model.n_regressors()), capacity),
      by_stimulus_(c_, capacity),
      best_(2 * c_),
      tried_(2 * c_),
      anchor_(2 * c_),
      prices_(2 * c_),
      gradient_(2 * c_),
      free_(std::min(2 * c_, kMostFreeEntries)),
      drives_(model.n_units * capacity),
      slopes_(drives_.size(), free_.size()),
      active_(slopes_.rows(), slopes_.cols()),
      moved_drives_(drives_.size()),
      depths_(drives_.size()),
      least_(free_.size()),
      most_(free_.size()),
      moves_(free_.size()),
      h_(free_.size(), free_.size()),
      b_(free_.size()),
      low_(free_.size()),
      high_(free_.size()),
      row_(free_.size()),
      minimizer_(free_.size()),
      newton_(free_.size()) {}

double Correction::violation(const Problem& problem, VectorView point) {
  problem.rollout.run_held(point.head(c_), point.tail(c_), problem.horizon);
  return problem.rollout.violation();
}

// The gradient of the last rollout's violation.
void Correction::differentiate(const Problem& problem) {
  by_regressor_.leftCols(problem.horizon).setZero();
  problem.rollout.backpropagate(by_regressor_, {0, -1}, by_stimulus_);
  gradient_ << by_stimulus_.col(0), by_stimulus_.middleCols(1, problem.horizon - 1).rowwise().sum();
}

// Makes both stimuli deliverable, one after the other.
void Correction::place(const Problem& problem, VectorRef point) const {
  const Situation& situation = problem.situation;
  situation.domain.follow(situation.previous);
  for (const Index first : {Index{0}, c_}) {
    auto part = point.segment(first, c_);
    part = part.cwiseMax(situation.constraints->lower).cwiseMin(situation.constraints->upper);
    situation.domain.project(part);
    situation.domain.follow(part);
  }
}

double Correction::change(VectorView point) const {
  return (point - anchor_).cwiseAbs2().dot(prices_);
}

// Takes tried_ as the best if it is, and returns whether it was clearly better.
bool Correction::try_point(const Problem& problem) {
  if (!tried_.allFinite()) return false;
  place(problem, tried_);
  const double left = violation(problem, tried_);
  const double cost = change(tried_) + kStiffness * left;
  if (!(cost < least_cost_)) return false;
  const bool clearly = cost < 0.95 * least_cost_;
  least_cost_ = cost;
  best_violation_ = left;
  best_ = tried_;
  return clearly;
}

// Frees the entries whose whole downhill move promises most. A move is in half ranges.
void Correction::linearize(const Problem& problem) {
  const ChanceConstraints& constraints = *problem.situation.constraints;
  const Index size = problem.rollout.drives().rows() * problem.horizon;
  const auto copy_drives = [&](double* out) {
    const auto drives = problem.rollout.drives().leftCols(problem.horizon);
    Eigen::Map<Matrix>(out, drives.rows(), drives.cols()) = drives;
  };
  violation(problem, best_);
  copy_drives(drives_.data());
  differentiate(problem);
  for (Index j = 0; j < 2 * c_; ++j) {
    const double way =
        (gradient_[j] > 0 ? constraints.lower : constraints.upper)[j % c_] - best_[j];
    const double promise =
        std::abs(gradient_[j] * way) / (j < c_ ? 1 : static_cast<double>(problem.horizon));
    gradient_[j] = promise >= 0 ? promise : 0;
  }
  for (Index k = 0; k < free_.size(); ++k) {
    gradient_.maxCoeff(&free_[k]);
    const Index j = free_[k];
    gradient_[j] = -1;
    const double half = (constraints.upper - constraints.lower)[j % c_] / 2;
    for (const double side : {-1.0, 1.0}) {
      tried_ = best_;
      tried_[j] += 2 * side * half;
      place(problem, tried_);
      (side < 0 ? least_ : most_)[k] =
          half > 0 ? side * std::max(side * (tried_[j] - best_[j]), 0.0) / half : 0;
    }
    tried_ = best_;
    tried_[j] += kNudge * half;
    violation(problem, tried_);
    copy_drives(slopes_.col(k).data());
    slopes_.col(k).head(size) = (slopes_.col(k).head(size) - drives_.head(size)) / kNudge;
  }
}

// Also sets tried_ and depths_ for these moves.
double Correction::linear_cost(const Problem& problem, VectorView moves) {
  const ChanceConstraints& constraints = *problem.situation.constraints;
  const Index d = constraints.low.rows();
  const Index size = d * problem.horizon;
  tried_ = best_;
  for (Index k = 0; k < free_.size(); ++k) {
    tried_[free_[k]] += moves[k] * (constraints.upper - constraints.lower)[free_[k] % c_] / 2;
  }
  moved_drives_.head(size) = drives_.head(size);
  moved_drives_.head(size).noalias() += slopes_.topRows(size) * moves;
  for (Index h = 0; h < problem.horizon; ++h) {
    constraints.measure(h, moved_drives_.segment(h * d, d), depths_.segment(h * d, d));
  }
  linear_violation_ = depths_.head(size).squaredNorm();
  return change(tried_) + kStiffness * linear_violation_;
}

// Newton's method from moves_, each step on the quadratic of the drives that are in violation now.
void Correction::descend(const Problem& problem, bool holds_u) {
  const ChanceConstraints& constraints = *problem.situation.constraints;
  const Index d = constraints.low.rows();
  double cost = linear_cost(problem, moves_);
  for (int step = 0; step < kMostNewtonMoves && cost < 1e100; ++step) {
    h_.setZero();
    for (Index k = 0; k < free_.size(); ++k) {
      const Index j = free_[k];
      const bool fixed = holds_u && j < c_;
      h_(k, k) = j < c_ ? 1 : kPriceOfHeld;
      b_[k] = (tried_[j] - anchor_[j]) * std::sqrt(prices_[j] * h_(k, k));
      low_[k] = fixed ? 0 : std::min(least_[k] - moves_[k], 0.0);
      high_[k] = fixed ? 0 : std::max(most_[k] - moves_[k], 0.0);
    }
    Index count = 0;
    for (Index i = 0; i < d * problem.horizon; ++i) {
      if (depths_[i] == 0) continue;
      active_.row(count) = constraints.inverse_width[i % d] * slopes_.row(i);
      depths_[count++] = depths_[i];
    }
    for (Index k = 0; k < free_.size(); ++k) {
      const auto column = active_.col(k).head(count);
      b_[k] += kStiffness * column.dot(depths_.head(count));
      for (Index j = 0; j <= k; ++j) {
        h_(j, k) = h_(k, j) += kStiffness * column.dot(active_.col(j).head(count));
      }
    }
    if (!(h_.trace() < 1e100)) break;
    h_.diagonal() *= 1 + 1e-10;
    newton_.u.setZero();
    minimizer_.solve({h_, b_}, low_, high_, newton_);
    if (newton_.value > -0.02 * cost) break;
    double lower = kInfinity;
    for (int halved = 0; halved < 12 && !(lower < cost); ++halved, newton_.u /= 2) {
      row_ = moves_ + newton_.u;
      lower = linear_cost(problem, row_);
    }
    if (!(lower < cost)) break;
    cost = lower;
    moves_ = row_;
  }
  linear_cost(problem, moves_);
}

double Correction::solve(const Problem& problem, VectorRef u, VectorRef v) {
  const ChanceConstraints& constraints = *problem.situation.constraints;
  anchor_ << u, problem.rest;
  prices_.head(c_) =
      (((constraints.upper - constraints.lower) / 2).array().square() + 1e-200).inverse();
  prices_.tail(c_) = kPriceOfHeld * prices_.head(c_);
  best_ << u, v;
  place(problem, best_);
  best_violation_ = violation(problem, best_);
  least_cost_ = change(best_) + kStiffness * best_violation_;
  if (best_violation_ <= kHarmlessViolation) {
    v = best_.tail(c_);
    return std::sqrt(best_violation_);
  }

  for (int round = 0; round < kMostLinearizations && best_violation_ > kHarmlessViolation;
       ++round) {
    linearize(problem);
    moves_.setZero();
    // u stays as it is if v alone can do it, which it never can for the first step.
    linear_cost(problem, moves_);
    const bool v_may_do = depths_.head(constraints.low.rows()).squaredNorm() <= kHarmlessViolation;
    if (v_may_do) descend(problem, true);
    if (linear_violation_ > kHarmlessViolation) descend(problem, false);
    const bool improved = try_point(problem);
    const bool was_exact =
        free_.size() == 2 * c_ && best_violation_ < linear_violation_ + kHarmlessViolation;
    if (!improved || was_exact || best_violation_ < 4 * kHarmlessViolation) break;
  }
  // Isolated points, or very many channels, can defeat the linear model. Then smaller may be safer.
  for (const double share : {0.5, 0.25, 0.0}) {
    if (best_violation_ <= 1) break;
    tried_ << problem.rest + share * (u - problem.rest), problem.rest;
    try_point(problem);
  }
  const double left = temper(problem);
  u = best_.head(c_);
  v = best_.tail(c_);
  return std::sqrt(left);
}

// How far the last rollout goes beyond the limits, in widths.
double Correction::peak(const Problem& problem) const {
  const auto drives = problem.rollout.drives().leftCols(problem.horizon);
  double worst = -kInfinity;
  for (Index i = 0; i < drives.rows(); ++i) {
    const double beyond = std::max(drives.row(i).maxCoeff() - problem.high[i],
                                   problem.low[i] - drives.row(i).minCoeff());
    worst = std::max(worst, beyond * problem.situation.constraints->inverse_width[i]);
  }
  return worst;
}

// A plant with an inverse response first moves the wrong way, so a hard turn can buy many steps
// inside the margin with a few beyond the limit. Then u is drawn back towards v, until it peaks no
// higher than v alone would. Returns the violation of best_.
double Correction::temper(const Problem& problem) {
  double left = violation(problem, best_);
  if (peak(problem) <= kClearPeak) return left;
  tried_ << best_.tail(c_), best_.tail(c_);
  place(problem, tried_);
  violation(problem, tried_);
  const double allowed = std::max(peak(problem), kClearPeak) + 0.1;
  for (const double share : {1.0, 0.5, 0.5, 0.0}) {
    if (share < 1) {
      best_.head(c_) = tried_.head(c_) + share * (best_.head(c_) - tried_.head(c_));
      place(problem, best_);
    }
    left = violation(problem, best_);
    if (peak(problem) <= allowed) break;
  }
  return left;
}

}  // namespace dopt
