#include "dopt/loop/experiment.hpp"

#include <algorithm>
#include <utility>

#include "dopt/base/checks.hpp"

namespace dopt {

Experiment::Experiment(Learner learner, std::unique_ptr<Domain> domain,
                       std::unique_ptr<Strategy> strategy, std::uint64_t seed)
    : learner_(std::move(learner)),
      domain_(std::move(domain)),
      strategy_(std::move(strategy)),
      objective_(learner_.model()),
      random_(seed),
      previous_(Vector::Zero(learner_.model().n_inputs)),
      asked_(previous_),
      x_(learner_.model().n_regressors()),
      y_(learner_.model().n_units),
      r_(y_.size()) {
  if (!domain_ || !strategy_) fail("an experiment needs a domain and a strategy");
  check_size("domain", domain_->size(), previous_.size());
  strategy_->prepare(learner_);
}

const Vector& Experiment::ask() {
  if (has_asked_) return asked_;
  domain_->follow(previous_);
  Random random(step_seed());
  gap_ = strategy_->choose({learner_, previous_, objective_, *domain_, random, guessing_}, asked_);
  check_values("the strategy's stimulus", asked_);
  has_asked_ = true;
  return asked_;
}

// A stimulus that is outside by rounding alone is moved in.
void Experiment::propose(VectorView u) {
  if (has_asked_) fail("a stimulus is already waiting for its response");
  check_size("the strategy's stimulus", u.size(), asked_.size());
  check_values("the strategy's stimulus", u);
  asked_ = u;
  domain_->follow(previous_);
  domain_->project(asked_);
  for (Index i = 0; i < u.size(); ++i) {
    const double reach = std::max(std::abs(domain_->lower()[i]), std::abs(domain_->upper()[i]));
    if (std::abs(asked_[i] - u[i]) <= 1e-12 * reach) continue;
    fail("the strategy's stimulus must be in the domain, got ", u[i], " on channel ", i,
         " where the nearest point has ", asked_[i]);
  }
  gap_ = kNaN;
  has_asked_ = true;
}

Status Experiment::tell(VectorView response) {
  if (!has_asked_) fail("no stimulus was asked for: call ask() first, or pass the stimulus");
  return tell(response, asked_);
}

Status Experiment::tell(VectorView response, VectorView stimulus) {
  const Status status = advance(response, stimulus);
  strategy_->observe(*domain_, stimulus, status);
  return status;
}

Status Experiment::advance(VectorView response, VectorView stimulus) {
  const bool as_asked = has_asked_ && stimulus.size() == asked_.size() && stimulus == asked_;
  const Status status = learner_.tell(stimulus, response, as_asked ? gap_ : kNaN);
  strategy_->advance(learner_, status);
  last_status_ = status;
  random_.bits();
  previous_ = stimulus;
  has_asked_ = false;
  return status;
}

void Experiment::imagine() {
  constexpr double kMostLeverage = 10;  // beyond, a prediction is mostly the prior's
  learner_.history().regressor(ask(), x_);
  guessing_ = guessing_ ||
              (learner_.model().unit_lags > 0 && learner_.belief().leverage(x_) > kMostLeverage);
  predict_response(learner_, x_, y_, r_);
  learner_.watch_for_divergence(false);
  advance(r_, asked_);
}

// Until there are clearly more rows than regressors, the residuals understate the noise.
bool Experiment::has_reached(double tolerance) const {
  const Belief& belief = learner_.belief();
  const Index m = belief.n_regressors();
  return belief.n_rows() >= m + std::max<Index>(m, 10) &&
         belief.expected_squared_error() < tolerance;
}

std::pair<double, double> Experiment::errors(const Network& network) const {
  const double weight_error = learner_.belief().squared_distance(network.weights());
  const Vector& noise = network.last_noise();
  return {weight_error, last_status_ == Status::used ? (learner_.last_noise() - noise).squaredNorm()
                                                     : noise.squaredNorm()};
}

void Experiment::save(Snapshot& snapshot) const {
  learner_.save(snapshot);
  random_.save(snapshot);
  strategy_->save(snapshot);
  snapshot.put("previous", previous_);
  if (!has_asked_) return;
  snapshot.put("asked.stimulus", asked_);
  if (!std::isnan(gap_)) snapshot.put_number("asked.gap", gap_);
}

void Experiment::restore(const Snapshot& snapshot) {
  learner_.restore(snapshot);
  if (snapshot.has("record")) learner_.restore_log(snapshot.unchecked("record"));
  random_.restore(snapshot);
  strategy_->restore(snapshot);
  previous_ = snapshot.vector("previous", previous_.size());
  has_asked_ = false;
  if (!snapshot.has("asked.stimulus")) return;
  propose(snapshot.vector("asked.stimulus", asked_.size()));
  if (snapshot.has("asked.gap")) gap_ = snapshot.number("asked.gap");
}

}  // namespace dopt
