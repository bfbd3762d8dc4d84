#include "dopt/planner/look_ahead.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/checks.hpp"
#include "dopt/base/simd.hpp"

namespace dopt {
namespace {

// Tuned on the benchmark networks, where the error is flat around each of these values.
constexpr Index kShortestHorizon = 12;
constexpr Index kLongestHorizon = 96;
constexpr Index kStepsPerEstimate = 8;
constexpr Index kRowsPerPlannedStep = 3;
constexpr Index kFewestPasses = 6;
constexpr double kFadedEcho = 1e-4;
constexpr Index kPolishes = 2;
// Later steps can make up for what a plan leaves out, so its rows are scored as half rows, which
// weakens the diminishing returns within it.
constexpr double kRowShare = 0.5;
constexpr double kUndecided = 0.2;  // how far out a new step's random start is left
constexpr Index kCoolingSteps = 12;
constexpr double kStride = 0.3;
constexpr double kMomentum = 0.85;
constexpr double kShaking = 0.45;

Index capacity_for(const LookAheadOptions& options) {
  const Index capacity = options.horizon.value_or(kLongestHorizon);
  if (capacity < 1) fail("horizon must be at least 1, got ", capacity);
  return capacity;
}

Vector weights_for(const Model& model, const LookAheadOptions& options) {
  if (options.weights.size() == 0) return Vector::Ones(model.n_regressors());
  check_size("weights", options.weights.size(), model.n_regressors());
  return options.weights;
}

// A step costs about m², so small models can afford more of them.
std::int64_t budget_for(const Model& model, const LookAheadOptions& options) {
  if (options.horizon) return 20 * *options.horizon;
  return std::clamp<Index>(7200 / model.n_regressors(), 288, 960);
}

}  // namespace

LookAhead::LookAhead(const Model& model, const LookAheadOptions& options)
    : effort_(options.effort),
      default_budget_(budget_for(model.checked(), options)),
      adapts_horizon_(!options.horizon),
      rollout_(model, capacity_for(options)),
      scoring_{options.criterion, weights_for(model, options), kRowShare, capacity_for(options)},
      carried_horizon_(options.horizon.value_or(kShortestHorizon)),
      carried_(Matrix::Zero(model.n_inputs, capacity_for(options))),
      horizon_(carried_horizon_),
      center_(Vector::Zero(model.n_inputs)),
      half_width_(center_),
      inverse_half_width_(center_),
      reach_(center_),
      agility_(center_),
      position_(carried_),
      velocity_(carried_),
      plan_(carried_),
      gradient_(carried_),
      by_regressor_(Matrix::Zero(simd::padded(model.n_regressors()), carried_.cols())),
      best_plan_(carried_),
      best_slope_(center_),
      best_curvature_(center_),
      model_h_(Matrix::Zero(model.n_inputs, model.n_inputs)),
      model_b_(center_),
      polished_(model.n_inputs) {}

double LookAhead::choose(const Situation& situation, VectorRef u) {
  if (escape_.explore(situation, u)) return kNaN;
  Meter meter(effort_, default_budget_);
  start(situation);
  const Index passes = meter.remaining() / memory_;
  const Index polishes = std::min<Index>(kPolishes, passes / 2);
  ascend(situation, passes - polishes, meter);
  for (Index k = 0; k < polishes && meter.in_time(); ++k) polish_first(situation);

  u = best_plan_.col(0);
  carried_horizon_ = memory_;
  carried_.setZero();
  for (Index h = 0; h < horizon_; ++h) {
    carried_.col(h) = (best_plan_.col(h) - center_).cwiseProduct(inverse_half_width_);
  }
  return kNaN;
}

void LookAhead::start(const Situation& situation) {
  const Domain& domain = situation.domain;
  center_ = (domain.lower() + domain.upper()) / 2;
  half_width_ = (domain.upper() - domain.lower()) / 2;
  inverse_half_width_ = (half_width_.array() > 1e-300).select(half_width_.cwiseInverse(), 0.0);

  const Matrix& regressors = situation.objective.regressors(situation.learner);
  const Index delay = regressors.cols() - 1;
  const Index waiting = situation.learner.history().steps_to_wait();
  score_->start(regressors.leftCols(delay).rightCols(std::max<Index>(delay - waiting, 0)));
  reach_ = center_.cwiseAbs() + half_width_;
  rollout_.start(situation.learner.belief(), regressors.col(delay), reach_);
  for (Index i = 0; i < agility_.size(); ++i) {
    const double safe = rollout_.safe_move(i);
    agility_[i] = half_width_[i] > safe ? safe / half_width_[i] : 1;
  }

  const bool estimate = adapts_horizon_ && situation.learner.steps() % kStepsPerEstimate == 0;
  memory_ = estimate ? estimate_memory(situation) : carried_horizon_;
  // A plan is worth nothing past the end of the trial, nor in rows that only fill the lags.
  const Index left = situation.learner.expected_steps_left();
  horizon_ = left > 0 ? std::clamp<Index>(left - delay, 1, memory_) : memory_;
  unscored_ = std::clamp<Index>(waiting - delay, 0, horizon_ - 1);

  inherit_plan(situation);
  best_score_ = -kInfinity;
  penalty_ = kNaN;
}

// Steps that the last plan did not reach start as random vertices, which need no passes to be fair.
void LookAhead::inherit_plan(const Situation& situation) {
  inherited_ = horizon_;
  while (inherited_ > 0 && carried_.col(inherited_ - 1).isZero(0)) --inherited_;
  position_.leftCols(inherited_) = carried_.leftCols(inherited_);
  situation.domain.follow(situation.previous);
  for (Index h = inherited_; h < horizon_; ++h) {
    auto position = position_.col(h);
    situation.domain.draw_vertex(situation.random, position);
    position = (position - center_).cwiseProduct(inverse_half_width_).cwiseProduct(agility_);
  }
  velocity_.leftCols(horizon_).setZero();
}

// For how long a nudge to the first of some random stimuli lingers in the regressors.
// Few rows cannot tell a long memory, nor can a small budget plan for one: both cap the answer.
Index LookAhead::estimate_memory(const Situation& situation) {
  const Index known = situation.learner.belief().n_rows() / kRowsPerPlannedStep;
  const Index affordable = effort_.budget.value_or(default_budget_) / kFewestPasses;
  const Index most = std::clamp(std::min(known, affordable), kShortestHorizon, kLongestHorizon);
  for (double& entry : position_.leftCols(most).reshaped())
    entry = situation.random.coin() ? 1 : -1;
  project(situation, most);
  by_regressor_.leftCols(most) = rollout_.run(plan_.leftCols(most)).leftCols(most);
  plan_.col(0) += 1e-3 * half_width_.cwiseProduct(position_.col(0));
  by_regressor_.leftCols(most) -= rollout_.run(plan_.leftCols(most)).leftCols(most);

  const Model& model = situation.learner.model();
  const auto echo = [&](Index h) {
    return by_regressor_.col(h).head(model.inputs_start()).squaredNorm();
  };
  double loudest = 0;
  Index memory = model.input_lags;
  for (Index h = 0; h < most; ++h) {
    loudest = std::max(loudest, echo(h));
    if (echo(h) > kFadedEcho * loudest) memory = std::max(memory, h + 1);
  }
  return std::clamp<Index>(memory, kShortestHorizon, most);
}

void LookAhead::project(const Situation& situation, Index count) {
  Domain& domain = situation.domain;
  domain.follow(situation.previous);
  for (Index h = 0; h < count; ++h) {
    plan_.col(h) = center_ + half_width_.cwiseProduct(position_.col(h));
    domain.project_roughly(plan_.col(h));
    domain.follow(plan_.col(h));
  }
}

void LookAhead::evaluate() {
  const auto plan = plan_.leftCols(horizon_);
  const Index scored = horizon_ - unscored_;
  by_regressor_.leftCols(unscored_).setZero();
  double score = score_->evaluate(rollout_.run(plan).middleCols(unscored_, scored),
                                  by_regressor_.middleCols(unscored_, scored));
  // A unit that is one width into saturation costs as much as a typical step teaches.
  const bool first = std::isnan(penalty_);
  if (first) penalty_ = std::isfinite(score) ? score / static_cast<double>(horizon_) : 0;
  score -= penalty_ * rollout_.saturation();
  rollout_.backpropagate(by_regressor_, penalty_, gradient_);
  if (!first && !(score > best_score_)) return;
  best_score_ = score;
  best_plan_.leftCols(horizon_) = plan;
  best_slope_ = gradient_.col(0);
  score_->curvature(half_width_, best_curvature_);
}

// Projected gradient ascent with momentum, annealed along the plan: a stimulus enters at the far
// end hot, and cools over the passes of the last steps before it is due. Heat shakes it, and
// takes out the part of the gradient that only says "larger", which holds for its opposite too.
void LookAhead::ascend(const Situation& situation, Index passes, Meter& meter) {
  auto position = position_.leftCols(horizon_);
  auto velocity = velocity_.leftCols(horizon_);
  auto direction = gradient_.leftCols(horizon_);
  const auto cooling = static_cast<double>(std::min(horizon_, kCoolingSteps));
  for (Index pass = 1;; ++pass) {
    project(situation, horizon_);
    evaluate();
    if (pass >= passes || !meter.spend(horizon_) || !meter.in_time()) return;
    const double left = 1 - static_cast<double>(pass) / static_cast<double>(passes - 1);
    const auto heat = [&](Index h) {
      const double by_place = std::min((static_cast<double>(h) + left) / cooling, 1.0);
      return h < inherited_ ? by_place : std::max(by_place, left);
    };
    direction.array().colwise() *= half_width_.array();
    direction.array().colwise() *= agility_.array();
    const double outward = direction.cwiseProduct(position).sum() / position.squaredNorm();
    for (Index h = 0; h < horizon_ && outward > 0; ++h) {
      direction.col(h) -= heat(h) * outward * position.col(h);
    }
    const double typical = direction.norm() / std::sqrt(static_cast<double>(direction.size()));
    if (!(typical > 1e-150 && typical < kInfinity)) return;
    if (pass == 1) {  // the random vertices were only the fallback
      position.rightCols(horizon_ - inherited_) *= kUndecided;
      direction.rightCols(horizon_ - inherited_).setZero();
    }
    direction *= kStride / typical;
    for (Index h = 0; h < horizon_; ++h) {
      const double shake = kShaking * heat(h);
      for (double& entry : direction.col(h)) entry += shake * (2 * situation.random.uniform() - 1);
    }
    direction.array().colwise() *= agility_.array();
    velocity = (position + kMomentum * velocity + direction).cwiseMax(-1).cwiseMin(1) - position;
    position += velocity;
  }
}

// A gradient cannot see the worth of a channel that is off, or of a distant candidate. So the
// domain's own solver proposes a first stimulus, from a quadratic model around the best one.
void LookAhead::polish_first(const Situation& situation) {
  model_h_.diagonal() = best_curvature_;
  model_b_ = best_slope_ / 2 - best_curvature_.cwiseProduct(best_plan_.col(0));
  if (!(model_b_.cwiseAbs().sum() + best_curvature_.sum() < kInfinity)) return;
  Effort quick;
  quick.budget = 0;
  quick.certify = false;
  Domain& domain = situation.domain;
  domain.follow(situation.previous);
  domain.maximize({model_h_, model_b_}, quick, polished_);
  if (polished_.u == best_plan_.col(0)) return;
  plan_.leftCols(horizon_) = best_plan_.leftCols(horizon_);
  plan_.col(0) = polished_.u;
  for (Index h = 1; h < horizon_; ++h) {  // a slew limit passes the change on
    domain.follow(plan_.col(h - 1));
    domain.project_roughly(plan_.col(h));
  }
  evaluate();
}

void LookAhead::advance(const Learner& /*learner*/, Status status) {
  if (status == Status::used) score_->follow();
  std::copy(carried_.data() + carried_.rows(), carried_.data() + carried_.size(), carried_.data());
  carried_.rightCols(1).setZero();
}

void LookAhead::save(Snapshot& snapshot) const {
  score_->save(snapshot);
  escape_.save(snapshot);
  snapshot.put("carried.plan", carried_.leftCols(carried_horizon_).transpose());
}

void LookAhead::restore(const Snapshot& snapshot) {
  score_->restore(snapshot);
  escape_.restore(snapshot);
  const Index saved_horizon = snapshot.unchecked("carried.plan").rows();
  if (adapts_horizon_)
    carried_horizon_ = std::clamp(saved_horizon, kShortestHorizon, kLongestHorizon);
  carried_.setZero();
  carried_.leftCols(carried_horizon_) =
      snapshot.get("carried.plan", carried_horizon_, carried_.rows()).transpose();
}

}  // namespace dopt
