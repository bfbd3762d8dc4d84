#include "dopt/planner/look_ahead.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/simd.hpp"

namespace dopt {
namespace {

// Tuned on the benchmark networks, where the error is flat around each of these values.
constexpr Index kStepsPerEstimate = 8;
constexpr double kFadedImpulse = 1e-4;
constexpr Index kPolishes = 2;
constexpr double kViolationCost = 0.07;  // of a width, in what a typical step teaches

}  // namespace

LookAhead::LookAhead(const Model& model, const LookAheadOptions& options)
    : settings_(model, options),
      untimed_(options.effort),
      timer_(settings_.deadline),
      adapts_horizon_(!options.horizon),
      rollout_(model, settings_.scoring.most_rows, settings_.margin),
      ascent_(model.n_inputs, settings_.scoring.most_rows, settings_.hold),
      carried_horizon_(options.horizon.value_or(kShortestHorizon)),
      carried_(Matrix::Zero(model.n_inputs, settings_.scoring.most_rows)),
      horizon_(carried_horizon_),
      plan_(carried_),
      gradient_(carried_),
      by_regressor_(Matrix::Zero(simd::padded(model.n_regressors()), carried_.cols())),
      best_plan_(carried_),
      best_slope_(Vector::Zero(model.n_inputs)),
      best_second_derivatives_(best_slope_),
      model_h_(Matrix::Zero(model.n_inputs, model.n_inputs)),
      model_b_(best_slope_),
      proposal_(model.n_inputs) {
  untimed_.deadline.reset();
}

void LookAhead::prepare(const Learner& learner, const Domain& domain) {
  score_ = settings_.make_score(learner.model(), learner.belief(), domain);
  const Matrix rows =
      Matrix::Ones(learner.model().n_regressors(), settings_.scoring.most_committed + 1);
  plan_.setOnes();
  if (timer_.has_deadline()) learner.belief().quadratic(rows.col(0));  // builds H for a greedy step
  const auto set_up = [&] {
    score_->start(rows.leftCols(settings_.scoring.most_committed));
    rollout_.start(learner.belief(), rows.col(0), plan_.col(0));
  };
  timer_.calibrate(carried_horizon_, set_up, [&](Index horizon) {
    horizon_ = horizon;
    passes_ = 0;
    evaluate();
  });
}

double LookAhead::choose(const Situation& situation, VectorRef u) {
  timer_.begin();
  passes_ = 0;
  if (timer_.longest_horizon(carried_horizon_) == 0) {  // no time for any plan: be greedy
    solve_quickly(situation, situation.objective.quadratic(situation.learner, situation.domain));
    situation.objective.conclude(situation.learner, situation.domain, situation.random, 1,
                                 proposal_);
    u = proposal_.u;
  } else {
    start(situation);
    const bool is_limited = situation.constraints != nullptr;
    Meter meter(untimed_, settings_.budget_when(is_limited));
    const Index passes =
        std::max<Index>(timer_.passes(horizon_, settings_.passes_over(memory_, is_limited)), 1);
    if (passes < kFewestPasses) {
      plan_over_steps(situation, passes, meter);
    } else {
      plan_fully(situation, passes, meter);
    }
    u = best_plan_.col(0);
    carried_horizon_ = memory_;
  }
  timer_.end(horizon_, passes_);
  return kNaN;
}

void LookAhead::start(const Situation& situation) {
  const Learner& learner = situation.learner;
  const Matrix& regressors = situation.objective.regressors(learner);
  const Index delay = regressors.cols() - 1;
  const Index waiting = learner.history().steps_to_wait();
  score_->start(regressors.leftCols(delay).rightCols(std::max<Index>(delay - waiting, 0)));
  const ChanceConstraints* constraints = situation.constraints;
  if (constraints != nullptr) {
    ascent_.frame(constraints->lower, constraints->upper);
  } else {
    ascent_.frame(situation.domain.lower(), situation.domain.upper());
  }
  rollout_.start(learner.belief(), regressors.col(delay), ascent_.amplitude(),
                 situation.objective.controller(),
                 constraints != nullptr && constraints->binds ? constraints : nullptr);
  ascent_.restrain(rollout_);

  memory_ = carried_horizon_;
  if (adapts_horizon_ && learner.steps() % kStepsPerEstimate == 0) {
    const Index most = longest_memory(learner.belief());
    memory_ = most > kShortestHorizon ? estimate_memory(situation, most) : kShortestHorizon;
  }
  // A plan is worth nothing past the end of the trial, nor in rows that only fill the lags.
  const Index left = learner.expected_steps_left();
  horizon_ = timer_.longest_horizon(
      adapts_horizon_
          ? std::min<Index>(memory_, std::max<Index>(settings_.budget_when(constraints != nullptr),
                                                     kFewestSteps))
          : memory_);
  if (left > 0) horizon_ = std::clamp<Index>(left - delay, 1, horizon_);
  unscored_ = std::clamp<Index>(waiting - delay, 0, horizon_ - 1);
  ascent_.start(situation, carried_.leftCols(horizon_));
}

Index LookAhead::longest_memory(const Belief& belief) const {
  const Index passes = settings_.passes;
  const Index known = settings_.head_start + belief.n_rows() / settings_.rows_per_step;
  Index most = std::min<Index>({known, settings_.budget / passes, carried_.cols()});
  while (most > kShortestHorizon && timer_.passes(most, passes) < passes) --most;
  return most;
}

// For how long a nudge to the first of some random stimuli lingers in the regressors.
Index LookAhead::estimate_memory(const Situation& situation, Index most) {
  ascent_.scatter(situation.random, most);
  ascent_.project(situation, plan_.leftCols(most));
  by_regressor_.leftCols(most) = rollout_.run(plan_.leftCols(most)).leftCols(most);
  plan_.col(0) += 1e-3 * ascent_.half_width().cwiseProduct(ascent_.positions().col(0));
  by_regressor_.leftCols(most) -= rollout_.run(plan_.leftCols(most)).leftCols(most);

  const Model& model = situation.learner.model();
  const auto impulse_energy = [&](Index h) {
    return situation.objective.dynamics().responses_in(by_regressor_.col(h)).squaredNorm();
  };
  double largest = 0;
  Index memory = std::max(model.input_lags, std::min(settings_.span, most / 2));
  for (Index h = 0; h < most; ++h) {
    largest = std::max(largest, impulse_energy(h));
    if (impulse_energy(h) > kFadedImpulse * largest) memory = std::max(memory, h + 1);
  }
  return std::clamp<Index>(memory, kShortestHorizon, most);
}

void LookAhead::evaluate() {
  const auto plan = plan_.leftCols(horizon_);
  const Index scored = horizon_ - unscored_;
  by_regressor_.leftCols(unscored_).setZero();
  double score = score_->evaluate(rollout_.run(plan).middleCols(unscored_, scored),
                                  by_regressor_.middleCols(unscored_, scored));
  // A unit that is one width into saturation costs as much as a typical step teaches.
  const bool first = passes_++ == 0;
  if (first) {
    const double typical = std::isfinite(score) ? score / static_cast<double>(horizon_) : 0;
    penalties_ = {typical, kViolationCost * typical};
  }
  score -=
      penalties_.saturation * rollout_.saturation() + penalties_.violation * rollout_.violation();
  rollout_.backpropagate(by_regressor_, penalties_, gradient_);
  if (!first && !(score > best_score_)) return;
  best_score_ = score;
  best_plan_.leftCols(horizon_) = plan;
  best_slope_ = gradient_.col(0);
  score_->second_derivatives(ascent_.half_width(), best_second_derivatives_);
}

bool LookAhead::may_pass_again(Meter& meter) const {
  return meter.spend(horizon_) && timer_.has_time_for_pass(horizon_);
}

// Delivers and carries the best plan that was scored.
void LookAhead::plan_fully(const Situation& situation, Index passes, Meter& meter) {
  const Index moves = passes - kPolishes - 1;
  for (Index move = 1;; ++move) {
    ascent_.project(situation, plan_.leftCols(horizon_));
    evaluate();
    if (move > moves || !may_pass_again(meter)) break;
    const double left = 1 - static_cast<double>(move) / static_cast<double>(moves);
    if (!ascent_.move(gradient_, left, situation.random)) break;
  }
  for (Index k = 0; k < kPolishes && timer_.has_time_for_pass(horizon_); ++k) {
    const double before = best_score_;
    if (propose_first(situation)) polish_first(situation);
    if (!(best_score_ > before)) break;
  }
  carried_.setZero();
  ascent_.locate(best_plan_.leftCols(horizon_), carried_.leftCols(horizon_));
}

// With few passes, none is spent on checking. The ascent goes on at the next step from where it
// stops, so a stimulus has had a horizon's worth of choices by the time it is due.
void LookAhead::plan_over_steps(const Situation& situation, Index passes, Meter& meter) {
  for (Index move = 1;; ++move) {
    ascent_.project(situation, plan_.leftCols(horizon_));
    evaluate();
    const double left = 1 - static_cast<double>(move) / static_cast<double>(passes);
    if (!ascent_.move(gradient_, left, situation.random)) break;
    if (move == passes || !may_pass_again(meter)) break;
  }
  if (situation.constraints != nullptr) {
    ascent_.project(situation, best_plan_.leftCols(1));
  } else if (propose_first(situation)) {
    if (is_way_open(situation.domain)) {  // then the ascent knows better than an unchecked model
      ascent_.settle_first(passes_);
      ascent_.project(situation, best_plan_.leftCols(1));
    } else {
      best_plan_.col(0) = proposal_.u;
    }
  }
  carried_.setZero();
  carried_.leftCols(horizon_) = ascent_.positions();
}

void LookAhead::solve_quickly(const Situation& situation, const Quadratic& quadratic) {
  Effort quick;
  quick.budget = 0;
  quick.certify = false;
  situation.domain.follow(situation.previous);
  situation.domain.maximize(quadratic, quick, proposal_);
}

// A gradient cannot see the worth of a channel that is off, or of a distant candidate. So the
// domain's own solver proposes a first stimulus, from a quadratic model around the best one.
// Returns whether that is a new one. The solver knows of no constraints, nor of features.
bool LookAhead::propose_first(const Situation& situation) {
  if (situation.constraints != nullptr || situation.objective.dynamics().has_features())
    return false;
  model_h_.diagonal() = best_second_derivatives_;
  model_b_ = best_slope_ / 2 - best_second_derivatives_.cwiseProduct(best_plan_.col(0));
  if (!(model_b_.cwiseAbs().sum() + best_second_derivatives_.sum() < kInfinity)) return false;
  solve_quickly(situation, {model_h_, model_b_});
  return proposal_.u != best_plan_.col(0);
}

// Whether the domain holds the point halfway to the proposal, so that the ascent could get there.
bool LookAhead::is_way_open(Domain& domain) {
  auto halfway = plan_.col(0);
  halfway = (best_plan_.col(0) + proposal_.u) / 2;
  model_b_ = halfway;
  domain.project_roughly(model_b_);
  return (model_b_ - halfway).norm() <= 1e-3 * (proposal_.u - halfway).norm();
}

void LookAhead::polish_first(const Situation& situation) {
  Domain& domain = situation.domain;
  plan_.leftCols(horizon_) = best_plan_.leftCols(horizon_);
  plan_.col(0) = proposal_.u;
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
  snapshot.put("carried.plan", carried_.leftCols(carried_horizon_).transpose());
}

void LookAhead::restore(const Snapshot& snapshot) {
  score_->restore(snapshot);
  const Index saved_horizon = snapshot.unchecked("carried.plan").rows();
  if (adapts_horizon_)
    carried_horizon_ = std::clamp(saved_horizon, kShortestHorizon, carried_.cols());
  carried_.setZero();
  carried_.leftCols(carried_horizon_) =
      snapshot.get("carried.plan", carried_horizon_, carried_.rows()).transpose();
}

}  // namespace dopt
