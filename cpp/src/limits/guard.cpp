#include "dopt/limits/guard.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace dopt {
namespace {

constexpr Index kLongestForecast = 256;
constexpr double kLeastWidth = 0.02;  // of the room, for plants with hardly any noise

Index shortest_forecast(const ForecastSpread& spread) {
  return 2 * std::min(spread.steps(), ForecastSpread::kMostBlocks);
}

// Whether the last rollout ends beyond a limit, and further beyond it than at any step before.
bool ends_at_its_worst(const Correction::Problem& problem) {
  for (Index i = 0; i < problem.low.size(); ++i) {
    const auto before = problem.rollout.drives().row(i).head(problem.horizon - 1);
    const double last = problem.rollout.drives()(i, problem.horizon - 1);
    if (last > std::max(problem.high[i], before.maxCoeff())) return true;
    if (last < std::min(problem.low[i], before.minCoeff())) return true;
  }
  return false;
}

// A model that is a little unstable may drift outside in the end, whatever is held. That distant
// trespass grows without bound, and would be eased at any price in the next steps. So while one is
// left, ever shorter forecasts have the last word. Returns the trespass in the last of them.
double steer(Correction& correction, Correction::Problem problem, Index fewest_steps, VectorRef u,
             VectorRef v) {
  double trespass = correction.solve(problem, u, v);
  while (problem.horizon > fewest_steps && ends_at_its_worst(problem)) {
    problem.horizon = std::max(problem.horizon / 2, fewest_steps);
    trespass = correction.solve(problem, u, v);
  }
  return trespass;
}

}  // namespace

Guard::Guard(const Model& model, Domain& domain, const Limits& limits, Index record)
    : input_lags_(model.input_lags),
      input_delay_(model.input_delay),
      has_operating_point_(limits.operating_point.has_value()),
      sensors_(model),
      history_(model),
      monitor_(model, limits),
      ramp_(model, domain, limits),
      spread_(model),
      rollout_(model, std::max(input_lags_ + kLongestForecast, spread_.steps())),
      correction_(model, input_lags_ + kLongestForecast),
      plan_in_play_(domain),
      log_(1 + 2 * model.n_units, record),
      held_(ramp_.rest()),
      horizon_(shortest_forecast(spread_)),
      plan_(model.n_inputs, std::max(input_lags_ + kLongestForecast, spread_.steps())),
      undisturbed_(model.n_units, kLongestForecast),
      reach_(domain.lower().cwiseAbs().cwiseMax(domain.upper().cwiseAbs())),
      held_in_doubt_(held_),
      x_(model.n_regressors()) {
  constraints_.lower = constraints_.upper = held_;
  constraints_.low = constraints_.high =
      Matrix::Zero(model.n_units, spread_.steps() - input_delay_);
  constraints_.inverse_width = Vector::Ones(model.n_units);
}

void Guard::survey(const Situation& situation) {
  constexpr double kRelaxation = 0.1;
  has_started_ = true;
  plan_in_play_.discard();
  ramp_.write_bounds(situation.domain, constraints_.lower, constraints_.upper);
  held_ += kRelaxation * (ramp_.rest() - held_);
  constraints_.binds = history_.knows_state() && forecast(situation);
  if (!constraints_.binds && must_rest(situation.learner.belief()))
    constraints_.lower = constraints_.upper = ramp_.rest();
  if (constraints_.binds && !monitor_.has_been_inside()) constraints_.binds = can_steer(situation);
}

// Returns whether there is one to steer by.
bool Guard::forecast(const Situation& situation) {
  const Belief& belief = situation.learner.belief();
  const Model& model = situation.learner.model();
  const Matrix& regressors = situation.objective.regressors(situation.learner);
  const Index delay = regressors.cols() - 1;
  x_ = regressors.col(delay);
  model.inputs().newest_in(x_) = situation.previous;
  if (model.features) model.features->evaluate(x_);
  if (!can_predict(belief, belief.leverage(x_))) return false;

  rollout_.start(belief, regressors.col(delay), reach_, situation.objective.controller(),
                 &constraints_);
  plan_.leftCols(std::max(horizon_, spread_.steps())).colwise() = held_;
  spread_.compute(belief, regressors.leftCols(delay), rollout_, plan_.leftCols(spread_.steps()));
  set_bounds(belief);
  if (model.features && runs_away(situation)) {
    held_ = ramp_.rest();
    return false;
  }
  if (situation.learner.steps() % 4 == 0) adapt_horizon(belief.n_rows());
  return true;
}

// Beyond their data, features can take a forecast anywhere, and steering by it would do harm. Such
// a forecast reaches the bounds that the rollout sets it, or has a spread that fills all the room.
bool Guard::runs_away(const Situation& situation) {
  const Index steps = input_lags_ + horizon_;
  const Model& model = situation.learner.model();
  const Extent& extent = situation.learner.belief().extent;
  plan_.leftCols(steps).colwise() = held_;
  const auto regressors = rollout_.run(plan_.leftCols(steps)).leftCols(steps);
  for (Index i = 0; model.unit_lags > 0 && i < model.n_units; ++i) {
    const Index j = model.responses().column(i);
    const double furthest = (regressors.row(j).array() - extent.middle(j)).abs().maxCoeff();
    if (!extent.is_empty() && !(furthest <= Extent::kForecastMargin * extent.width(j))) return true;
    const double room = monitor_.room(i);
    if (room > 0 && !(spread_.deviation(i, spread_.steps() - 1) < room)) return true;
  }
  return false;
}

// Without a forecast, only the operating point is known to be safe.
bool Guard::must_rest(const Belief& belief) const {
  constexpr double kClosestBlind = 0.6;  // of the way to a limit
  if (!history_.knows_state()) return belief.n_rows() > 0;
  return !sensors_.doubts().isZero(0) || monitor_.approach() > kClosestBlind;
}

// The forecast lasts until a kick has faded, or has grown so much that it tells no more.
void Guard::adapt_horizon(Index rows) {
  rollout_.run(plan_.leftCols(horizon_));
  auto echo = undisturbed_.leftCols(horizon_);
  echo = rollout_.drives().leftCols(horizon_);
  rollout_.run(plan_.leftCols(horizon_), &spread_.noise());
  echo = (echo - rollout_.drives().leftCols(horizon_)).array().colwise() *
         constraints_.inverse_width.array();
  const Index shortest = shortest_forecast(spread_);
  const double early = echo.leftCols(shortest / 2).cwiseAbs().maxCoeff();
  const double late = echo.rightCols(horizon_ / 4).cwiseAbs().maxCoeff();
  const bool lingers = late > 0.03 * early && late < 10 * early;
  horizon_ = std::clamp(horizon_ + (lingers ? 4 : -2), shortest,
                        std::clamp(rows / 2, shortest, kLongestForecast));
}

// Where the margins cross, the middle is the safest place. An excursion that cannot be answered
// for a long dead time lasts long, so that one alone could use up the risk of a whole test. Such
// excursions are made rarer, by the root of their length.
void Guard::set_bounds(const Belief& belief) {
  const auto unanswered = static_cast<double>(
      1 + std::max(input_delay_, spread_.steps() - 2 * ForecastSpread::kMostBlocks));
  const double z = std::sqrt(std::pow(monitor_.caution(), 2) + std::log(unanswered));
  const double forecasts = std::max(static_cast<double>(belief.n_rows()) / unanswered, 5.0);
  const double few_rows = 1 + (z * z + 1) / (4 * forecasts);  // Student
  for (Index i = 0; i < constraints_.low.rows(); ++i) {
    const double noise = spread_.noise()[i];
    const double room = monitor_.room(i);
    const double width = std::max({noise, kLeastWidth * room, 1e-100});
    const double half = (monitor_.high()[i] - monitor_.low()[i]) / 2;
    const auto unseen = static_cast<Index>(
        std::clamp(monitor_.steps_unseen(i), 0.0, 2 * LimitMonitor::kStepsToLose));
    constraints_.inverse_width[i] = 1 / width;
    for (Index k = 0; k < constraints_.low.cols(); ++k) {
      const double wanted = z * few_rows * spread_.deviation(i, unseen + input_delay_ + k) +
                            Correction::kHarmless * width;
      const double margin =
          std::min(half, std::max(wanted < 1e100 ? wanted : 1e100, ramp_.reserve() * room));
      constraints_.low(i, k) = monitor_.low()[i] + margin;
      constraints_.high(i, k) = monitor_.high()[i] - margin;
    }
    const bool cramped =
        monitor_.quantile() * noise > (std::isfinite(half) || room == 0 ? half : room);
    if (cramped && cramped_unit_ < 0 && is_well_known(belief)) cramped_unit_ = i;
  }
}

// From outside, steering by an effect that may be mere noise could hold the stimulus where nothing
// is learned. So it waits until the effect is clear.
bool Guard::can_steer(const Situation& situation) {
  const Belief& belief = situation.learner.belief();
  const Model& model = situation.learner.model();
  const double swing = correction_.swing(problem(situation), held_);
  x_.setZero();
  model.inputs().in(x_).reshaped(model.n_inputs, model.input_lags).colwise() =
      constraints_.upper - constraints_.lower;
  return swing >
         3 * std::sqrt(static_cast<double>(horizon_)) * (1 + std::sqrt(belief.leverage(x_)));
}

bool Guard::correct(const Situation& situation, VectorRef u) {
  auto chosen = plan_.col(0);
  chosen = u;
  u = u.cwiseMax(constraints_.lower).cwiseMin(constraints_.upper);
  situation.domain.follow(situation.previous);
  if (u != chosen) situation.domain.project(u);
  if (constraints_.binds) heed_doubts(situation, u);
  const Index fewest_steps = std::max<Index>(input_lags_ + 2, 5);  // in which u has all its effect
  const double trespass =
      constraints_.binds ? steer(correction_, problem(situation), fewest_steps, u, held_) : 0;
  const bool changed = ((u - chosen).array().abs() > 1e-12 * reach_.array()).any();
  verdict_ = changed ? Verdict::changed : Verdict::unchanged;

  const bool credible = monitor_.is_outside() || is_well_known(situation.learner.belief());
  const Index lost = trespass > Correction::kHarmless && credible ? unit_beyond_limits() : -1;
  if (lost >= 0) verdict_ = Verdict::none_safe;
  if (lost_unit_ < 0) lost_unit_ = lost;
  return changed;
}

// Corrects u as if the doubtful readings were true. The usual correction comes after this one, and
// so has the last word. A reading far outside has the plant steered past the middle, but no
// further.
void Guard::heed_doubts(const Situation& situation, VectorRef u) {
  constexpr double kMostWidths = 1e3;
  constexpr double kMostShare = 0.75;  // of the space between the bounds
  const auto is_doubted = [&](Index i) {
    return sensors_.doubts()[i] != 0 && monitor_.steps_unseen(i) < LimitMonitor::kStepsToLose;
  };
  bool any = false;
  for (Index i = 0; i < constraints_.low.rows(); ++i) {
    if (!is_doubted(i)) continue;
    const double doubt = sensors_.doubts()[i];
    any = true;
    const double size = std::min(std::abs(doubt), kMostWidths / constraints_.inverse_width[i]);
    for (Index k = 0; k < constraints_.low.cols(); ++k) {
      double& low = constraints_.low(i, k);
      double& high = constraints_.high(i, k);
      (doubt > 0 ? high : low) -= std::copysign(std::min(size, kMostShare * (high - low)), doubt);
    }
  }
  if (!any) return;
  held_in_doubt_ = held_;
  correction_.solve(problem(situation), u, held_in_doubt_);
  set_bounds(situation.learner.belief());

  // This side has been seen to. Were its margin kept, the usual correction could undo the cut for
  // the sake of a trifle that comes sooner.
  for (Index i = 0; i < constraints_.low.rows(); ++i) {
    if (!is_doubted(i)) continue;
    const double doubt = sensors_.doubts()[i];
    auto low = constraints_.low.row(i).array();
    auto high = constraints_.high.row(i).array();
    if (doubt > 0) high = (high + doubt).min(monitor_.high()[i]);
    if (doubt < 0) low = (low + doubt).max(monitor_.low()[i]);
  }
}

// In the next few steps of the last rollout, without any margin. Later ones may yet be saved by
// more than a held stimulus.
Index Guard::unit_beyond_limits() const {
  const auto soon = rollout_.drives().leftCols(3);
  for (Index i = 0; i < soon.rows(); ++i) {
    if (soon.row(i).minCoeff() < monitor_.low()[i] || soon.row(i).maxCoeff() > monitor_.high()[i])
      return i;
  }
  return -1;
}

Eigen::Ref<const Vector> Guard::origin(const Step& step) const {
  if (has_started_) return ramp_.rest();
  return history_.knows_state() ? step.previous : step.stimulus;
}

const Vector& Guard::screen(const Belief& belief, const Step& step) {
  return sensors_.screen(belief, history_, monitor_, step.delivered, step.response,
                         ramp_.excitation(step.stimulus, origin(step)));
}

void Guard::observe(const Learner& learner, Domain& domain, const Step& step) {
  const PlannedBlock::Step planned = plan_in_play_.take(step.stimulus);
  if (planned.was_played) {
    verdict_ = planned.verdict;
    if (lost_unit_ < 0 && planned.lost_unit < step.response.size()) lost_unit_ = planned.lost_unit;
    has_started_ = has_started_ || step.stimulus != ramp_.rest();
  }

  sensors_.commit();
  const auto from = origin(step);
  bool is_in_doubt = false;
  for (Index i = 0; i < step.response.size(); ++i) {
    is_in_doubt = is_in_doubt || sensors_.finding(i).fault == Fault::implausible;
    if (!sensors_.finding(i).outvotes) continue;
    monitor_.forget_level(i);
    history_.new_trial();
  }
  double usage = monitor_.observe(sensors_.believed());
  if (usage > 0 && ramp_.reserve() > 0) monitor_.forgive();
  // A wild reading after a bold stimulus may be its doing, so the next ones must be gentler.
  if (is_in_doubt && ramp_.excitation(step.stimulus, from).is_untried) usage = kInfinity;
  history_.shift(sensors_.jumps());
  history_.push(learner, step.delivered, sensors_.news(), monitor_.levels());
  ramp_.observe(step.stimulus, from, usage, footing(learner.belief()));
  if (!has_started_) {
    if (ramp_.is_idle()) monitor_.follow_levels(sensors_.believed());
    if (!has_operating_point_) ramp_.rest_at(domain, step.stimulus);
    held_ = ramp_.rest();
  }
  record(step.response);
}

Ramp::Footing Guard::footing(const Belief& belief) const {
  constexpr double kStepsToPause = 3;
  if (monitor_.unit_unseen_for(LimitMonitor::kStepsToLose) >= 0) return Ramp::Footing::lost;
  if (monitor_.unit_unseen_for(kStepsToPause) >= 0) return Ramp::Footing::unseen;
  const bool urgent = verdict_ == Verdict::none_safe && monitor_.is_outside() &&
                      (is_well_known(belief) || !monitor_.has_been_inside());
  if (urgent) return Ramp::Footing::urgent;
  return constraints_.binds ? Ramp::Footing::steered : Ramp::Footing::blind;
}

void Guard::record(VectorView response) {
  auto row = log_.next_row();
  row[0] = static_cast<double>(std::exchange(verdict_, Verdict::unchanged));
  for (Index i = 0; i < response.size(); ++i) {
    const Fault fault = sensors_.finding(i).fault;
    row[1 + i] = static_cast<double>(fault);
    row[1 + response.size() + i] = fault == Fault::none ? 0 : response[i];
  }
  log_.commit();
}

Verdict Guard::imagine(const Learner& learner, VectorView delivered, VectorView response) {
  history_.push(learner, delivered, response, monitor_.levels());
  return verdict_;
}

void Guard::save(Snapshot& snapshot) const {
  sensors_.save(snapshot);
  plan_in_play_.save(snapshot);
  history_.save(snapshot);
  monitor_.save(snapshot);
  ramp_.save(snapshot);
  snapshot.put("guard.held", held_);
  const auto put = [&](const char* name, Index count) {
    snapshot.put_number(name, static_cast<double>(count));
  };
  put("guard.started", has_started_ ? 1 : 0);
  put("guard.horizon", horizon_);
  put("guard.binds", constraints_.binds ? 1 : 0);
  put("guard.verdict", static_cast<Index>(verdict_));
  put("guard.cramped", cramped_unit_ + 1);
  put("guard.lost", lost_unit_ + 1);
}

void Guard::restore(const Snapshot& snapshot, const Domain& domain) {
  const Index d = constraints_.low.rows();
  sensors_.restore(snapshot);
  plan_in_play_.restore(snapshot);
  history_.restore(snapshot);
  monitor_.restore(snapshot);
  ramp_.restore(snapshot, domain);
  has_started_ = !snapshot.has("guard.started") || snapshot.count("guard.started") != 0;
  held_ = snapshot.vector("guard.held", held_.size());
  horizon_ =
      std::clamp(snapshot.count("guard.horizon"), shortest_forecast(spread_), kLongestForecast);
  constraints_.binds = snapshot.count("guard.binds") != 0;
  verdict_ = static_cast<Verdict>(std::min<Index>(snapshot.count("guard.verdict"), 2));
  cramped_unit_ = std::min(snapshot.count("guard.cramped"), d) - 1;
  lost_unit_ = std::min(snapshot.count("guard.lost"), d) - 1;
  if (snapshot.has("record.guard")) log_.assign(snapshot.unchecked("record.guard"));
}

}  // namespace dopt
