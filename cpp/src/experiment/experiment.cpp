#include "dopt/experiment/experiment.hpp"

#include <algorithm>
#include <utility>

#include "dopt/base/checks.hpp"
#include "dopt/experiment/exploration.hpp"

namespace dopt {

Experiment::Experiment(Learner learner, std::unique_ptr<Domain> domain,
                       std::unique_ptr<Strategy> strategy, std::uint64_t seed)
    : learner_(std::move(learner)),
      domain_(std::move(domain)),
      strategy_(std::move(strategy)),
      objective_(learner_.model()),
      slow_(learner_.model().n_units),
      random_(seed),
      previous_(Vector::Zero(learner_.model().n_inputs)),
      asked_(previous_),
      x_(learner_.model().n_regressors()),
      y_(learner_.model().n_units),
      r_(y_.size()),
      u_(previous_),
      before_(previous_) {
  if (!domain_ || !strategy_) fail("an experiment needs a domain and a strategy");
  check_size("domain", domain_->size(), previous_.size());
  strategy_ = with_exploration(std::move(strategy_), learner_.belief(), seed);
  strategy_->prepare(learner_, *domain_);
  for (Index j = 0; j < domain_->size() && !controller_; ++j) {
    if (domain_->is_measured(j)) add_controller(false);
  }
}

void Experiment::keep_within(const Limits& limits, Index record) {
  guard_ = std::make_unique<Guard>(learner_.model(), *domain_, limits, record);
  previous_ = guard_->rest();  // or a slew limit would force a start far from it
  objective_.start_from(guard_->history());
}

void Experiment::new_trial() {
  learner_.new_trial();
  if (guard_) guard_->new_trial();
}

void Experiment::add_controller(bool has_feedback) {
  controller_ = std::make_unique<Controller>(learner_.model(), *domain_, has_feedback);
  objective_.plan_through(*controller_);
}

void Experiment::keep_chosen(VectorRef u) const {
  for (Index j = 0; controller_ && j < u.size(); ++j) {
    if (domain_->is_measured(j)) u[j] = 0;
  }
}

void Experiment::judge_by(const Goal* goal) {
  gauge_ = goal != nullptr ? std::make_unique<GoalGauge>(*goal, *domain_) : nullptr;
}

Situation Experiment::situation(Random& random) {
  const ChanceConstraints* constraints = guard_ ? &guard_->constraints() : nullptr;
  return {learner_, previous_, objective_, *domain_, random, guessing_, constraints};
}

const Vector& Experiment::ask() {
  if (has_asked_) return asked_;
  Random random(step_seed());
  const Situation now = situation(random);
  if (guard_) guard_->survey(now);
  domain_->follow(previous_);
  gap_ = strategy_->choose(now, asked_);
  check_values("the strategy's stimulus", asked_);
  if (guard_ && guard_->correct(now, asked_)) gap_ = kNaN;
  has_asked_ = true;
  return asked_;
}

void Experiment::propose(VectorView u) {
  accept(u);
  if (guard_) {
    Random random(step_seed());
    guard_->survey(situation(random));
    guard_->correct(situation(random), asked_);
  }
  has_asked_ = true;
}

void Experiment::recall(VectorView asked) {
  check_size("the stimulus that was asked", asked.size(), asked_.size());
  check_values("the stimulus that was asked", asked);
  asked_ = asked;
  gap_ = kNaN;
  has_asked_ = true;
}

// A stimulus that is outside by rounding alone is moved in.
void Experiment::accept(VectorView u) {
  if (has_asked_) fail("a stimulus is already waiting for its response");
  check_size("the strategy's stimulus", u.size(), asked_.size());
  check_values("the strategy's stimulus", u);
  asked_ = u;
  domain_->follow(previous_);
  domain_->project(asked_);
  for (Index i = 0; i < u.size(); ++i) {
    const double amplitude = std::max(std::abs(domain_->lower()[i]), std::abs(domain_->upper()[i]));
    if (std::abs(asked_[i] - u[i]) <= 1e-12 * amplitude) continue;
    fail("the strategy's stimulus must be in the domain, got ", u[i], " on channel ", i,
         " where the nearest point has ", asked_[i]);
  }
  gap_ = kNaN;
}

Status Experiment::tell(VectorView response) {
  if (!has_asked_) fail("no stimulus was asked for: call ask() first, or pass the stimulus");
  if (controller_) fail("with feedback, stimulus must be passed: the sum that was delivered");
  return tell(response, asked_);
}

Status Experiment::tell(VectorView response, VectorView stimulus) {
  const Status status = guard_ ? tell_guarded(response, stimulus) : advance(response, stimulus);
  strategy_->observe(*domain_, previous_, status);
  return status;
}

Status Experiment::tell_guarded(VectorView response, VectorView stimulus) {
  check_size("stimulus", stimulus.size(), u_.size());
  check_size("response", response.size(), r_.size());
  check_values("stimulus", stimulus);
  before_ = previous_;
  u_ = stimulus;
  if (has_feedback()) u_ = has_asked_ ? asked_ : previous_;
  keep_chosen(u_);
  const Guard::Step step{stimulus, u_, before_, response, slow_.usual_waits()};
  const Status status = advance(guard_->screen(learner_.belief(), step), stimulus);
  guard_->observe(learner_, *domain_, step);
  return status;
}

Status Experiment::advance(VectorView response, VectorView stimulus) {
  const bool as_asked = has_asked_ && stimulus.size() == asked_.size() && stimulus == asked_;
  const bool complete = learner_.history().complete();
  if (controller_ && stimulus.size() == u_.size()) learner_.history().regressor(stimulus, x_);
  const double gap = as_asked ? gap_ : kNaN;
  const Status status = slow_.are_held()
                            ? learner_.tell(stimulus, slow_.held(response), response, gap)
                            : learner_.tell(stimulus, response, gap);
  slow_.observe(response, status == Status::used);
  if (controller_) controller_->measure(stimulus);
  if (has_feedback()) {
    if (has_asked_) previous_ = asked_;
    controller_->learn(x_, complete, has_asked_ ? &asked_ : nullptr);
  } else {
    previous_ = stimulus;
    keep_chosen(previous_);
  }
  domain_->advance(previous_);
  strategy_->advance(learner_, status);
  last_status_ = status;
  random_.bits();
  has_asked_ = false;
  return status;
}

Verdict Experiment::imagine() {
  u_ = ask();
  if (controller_)
    u_ += objective_.dynamics().stimulus_in(
        objective_.regressors(learner_).col(learner_.model().input_delay));
  learner_.history().regressor(u_, x_);
  guessing_ = guessing_ || (objective_.dynamics().remembers_responses() &&
                            learner_.belief().leverage(x_) > kMostLeverage);
  learner_.predict(x_, y_, r_);
  learner_.watch_for_divergence(false);
  advance(r_, u_);
  return guard_ ? guard_->imagine(learner_, u_, r_) : Verdict::unchanged;
}

void Experiment::expect(RowsView plan) {
  if (guard_) guard_->expect(plan);
}

double Experiment::expected_error() const {
  const Belief& belief = learner_.belief();
  return gauge_ ? gauge_->expected_error(belief) : belief.expected_squared_error();
}

// Until there are clearly more rows than regressors, the residuals understate the noise.
bool Experiment::has_reached(double tolerance) const {
  const Belief& belief = learner_.belief();
  const Index m = belief.n_regressors();
  if (belief.n_rows() < m + std::max<Index>(m, 10)) return false;
  return gauge_ ? gauge_->has_reached(belief, tolerance) : expected_error() < tolerance;
}

std::pair<double, double> Experiment::errors(const Network& network) const {
  const Vector& noise = network.last_noise();
  const bool used = last_status_ == Status::used;
  return {learner_.belief().squared_distance(network.weights()),
          used ? (learner_.last_noise() - noise).squaredNorm() : noise.squaredNorm()};
}

double Experiment::goal_error(const Network& network) const {
  return gauge_ ? gauge_->error(learner_.belief(), network.weights()) : kNaN;
}

void Experiment::save(Snapshot& snapshot) const {
  learner_.save(snapshot);
  random_.save(snapshot);
  domain_->transfer(Transfer(&snapshot));
  SlowReadings(slow_).transfer(Transfer(&snapshot));
  strategy_->save(snapshot);
  if (guard_) guard_->save(snapshot);
  if (controller_) controller_->save(snapshot);
  snapshot.put("previous", previous_);
  if (!has_asked_) return;
  snapshot.put("asked.stimulus", asked_);
  if (!std::isnan(gap_)) snapshot.put_number("asked.gap", gap_);
}

void Experiment::restore(const Snapshot& snapshot) {
  learner_.restore(snapshot);
  if (snapshot.has("record")) learner_.restore_log(snapshot.unchecked("record"));
  random_.restore(snapshot);
  domain_->transfer(Transfer(snapshot));
  slow_.transfer(Transfer(snapshot));
  strategy_->restore(snapshot);
  if (guard_) guard_->restore(snapshot);
  if (controller_) controller_->restore(snapshot);
  previous_ = snapshot.vector("previous", previous_.size());
  has_asked_ = false;
  if (!snapshot.has("asked.stimulus")) return;
  accept(snapshot.vector("asked.stimulus", asked_.size()));
  has_asked_ = true;
  if (snapshot.has("asked.gap")) gap_ = snapshot.number("asked.gap");
}

}  // namespace dopt
