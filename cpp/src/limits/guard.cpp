#include "dopt/limits/guard.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace dopt {
namespace {

constexpr Index kLongestForecast = 256;  // steps, which bounds the cost on a slow plant
constexpr double kLeastWidth = 0.02;     // of the room, for plants with hardly any noise
constexpr double kRelaxation = 0.1;      // of the held stimulus towards rest, at each step
constexpr double kClosestBlind = 0.6;    // of the way to a limit, without a forecast
constexpr double kSettling = 0.125;      // of a level towards the responses at rest, at each step
constexpr double kSpaceLeft = 0.4;   // between the bounds, if a doubted reading would cross them
constexpr double kMostWidths = 1e3;  // by which a doubted reading moves a bound
constexpr double kChanceInflation = 1.3;  // of twenty innovations' variance, by chance alone
constexpr double kViolation = 2;          // counts as an innovation of this many margins
constexpr double kStepsToLast = 3;        // outside, which noise alone hardly ever does
constexpr double kClearEffect = 3;        // standard errors
constexpr double kLikelyEffect = 1.5;     // the same, where waiting keeps the plant outside
constexpr double kMemoriesToStrand = 3;   // outside, by when the operating point has had its chance
// Of the room, kept for good where the plant rests outside, since no excursion can be waited out.
constexpr double kReserveWithoutRefuge = 0.3;

// The risk is shared among the units. An excursion that cannot be answered for a long dead time
// lasts long, and could use up the risk of a whole test, so it is made rarer by its length's root.
double margin_quantile(const LimitMonitor& monitor, double risk, double unanswered) {
  double limited = 0;
  for (Index i = 0; i < monitor.low().size(); ++i) limited += monitor.has_limit(i) ? 1 : 0;
  return normal_quantile_above(risk / (std::max(limited, 1.0) * std::sqrt(unanswered)));
}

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
// violation grows without bound, and would be eased at any price in the next steps. So while one is
// left, ever shorter forecasts have the last word. Returns the violation in the last of them.
double steer(Correction& correction, Correction::Problem problem, Index fewest_steps, VectorRef u,
             VectorRef v) {
  double violation = correction.solve(problem, u, v);
  while (problem.horizon > fewest_steps && ends_at_its_worst(problem)) {
    problem.horizon = std::max(problem.horizon / 2, fewest_steps);
    violation = correction.solve(problem, u, v);
  }
  return violation;
}

}  // namespace

Guard::Guard(const Model& model, Domain& domain, const Limits& limits, Index record)
    : input_lags_(model.input_lags),
      input_delay_(model.input_delay),
      has_operating_point_(limits.operating_point.has_value()),
      history_(model),
      monitor_(model, limits),
      ramp_(model, domain, limits),
      sensors_(model, limits.start, ramp_.memory()),
      spread_(model),
      rollout_(model, std::max(input_lags_ + kLongestForecast, spread_.steps())),
      correction_(model, input_lags_ + kLongestForecast),
      retreat_(model),
      unanswered_(static_cast<double>(
          1 + std::max(input_delay_, model.input_memory() - 2 * ForecastSpread::kMostBlocks))),
      quantile_(margin_quantile(monitor_, limits.risk, unanswered_)),
      plan_in_play_(domain),
      log_(1 + 2 * model.n_units, record),
      held_(ramp_.rest()),
      horizon_(shortest_forecast(spread_)),
      chosen_(model.n_inputs),
      amplitude_(domain.lower().cwiseAbs().cwiseMax(domain.upper().cwiseAbs())),
      low_(monitor_.low()),
      high_(monitor_.high()),
      x_(model.n_regressors()) {
  constraints_.lower = constraints_.upper = held_;
  constraints_.low = constraints_.high =
      Matrix::Zero(model.n_units, spread_.steps() - input_delay_);
  constraints_.inverse_width = Vector::Ones(model.n_units);
}

void Guard::survey(const Situation& situation) {
  has_started_ = true;
  plan_in_play_.discard();
  ramp_.write_bounds(constraints_.lower, constraints_.upper);
  held_ += kRelaxation * (ramp_.rest() - held_);
  constraints_.binds = history_.knows_state() && forecast(situation);
  // Steering by an effect that may be mere noise could hold the stimulus where nothing is learned.
  if (constraints_.binds && is_stranded())
    constraints_.binds = retreat_.has_clear_effect(problem(situation), outside());
  if (!constraints_.binds && must_rest(situation.learner.belief()))
    constraints_.lower = constraints_.upper = ramp_.rest();
}

// Returns whether there is one to steer by.
bool Guard::forecast(const Situation& situation) {
  const Belief& belief = situation.learner.belief();
  const Dynamics& dynamics = situation.objective.dynamics();
  const Matrix& regressors = situation.objective.regressors(situation.learner);
  const Index delay = regressors.cols() - 1;
  x_ = regressors.col(delay);
  dynamics.stimulus_in(x_) = situation.previous;
  if (const Controller* controller = situation.objective.controller())
    dynamics.stimulus_in(x_) += controller->measured();
  dynamics.complete(x_);
  if (!can_predict(belief, belief.leverage(x_))) return false;

  rollout_.start(belief, regressors.col(delay), amplitude_, situation.objective.controller(),
                 &constraints_);
  spread_.compute(belief, regressors.leftCols(delay), rollout_, held_);
  set_bounds(belief);
  if (dynamics.has_features() && dynamics.remembers_responses() && runs_away(belief.extent)) {
    held_ = ramp_.rest();
    return false;
  }
  if (situation.learner.steps() % 4 == 0) adapt_horizon(belief.n_rows());
  return true;
}

// Beyond their data, features can take a forecast anywhere, and steering by it would do harm. Such
// a forecast reaches the bounds that the rollout sets it, or has a spread that fills all the room.
bool Guard::runs_away(const Extent& extent) {
  for (Index i = 0; i < low_.size(); ++i) {
    const double room = monitor_.room(i);
    if (room > 0 && !(spread_.deviation(i, spread_.steps() - 1) < room)) return true;
  }
  const Index steps = input_lags_ + horizon_;
  return extent.is_left_by(rollout_.run_held(held_, held_, steps).leftCols(steps),
                           Extent::kForecastMargin);
}

// Whether the plant is outside although it is at its operating point, so that only trying stimuli
// can show the way in.
bool Guard::is_stranded() const {
  const double steps = monitor_.steps_outside();
  if (steps == 0 || monitor_.unseen().maxCoeff() >= kStepsToLast) return false;
  return monitor_.rests_outside() || steps > kMemoriesToStrand * ramp_.memory();
}

Correction::Problem Guard::problem(const Situation& situation) {
  return {situation, rollout_, input_lags_ + horizon_, ramp_.rest(), low_, high_};
}

// Where the operating point is outside too, a likely way back is better than none.
Retreat::Evidence Guard::outside() const {
  return {monitor_.outside(), spread_.noise(), is_stranded() ? kLikelyEffect : kClearEffect};
}

bool Guard::has_implausible_reading() const {
  for (Index i = 0; i < low_.size(); ++i) {
    if (monitor_.has_limit(i) && sensors_[i].is_implausible()) return true;
  }
  return false;
}

// Without a forecast, only the operating point is known to be safe.
bool Guard::must_rest(const Belief& belief) const {
  if (!history_.knows_state()) return belief.n_rows() > 0;
  if (is_stranded()) return false;
  return has_implausible_reading() || monitor_.steps_outside() > 0 ||
         monitor_.approach() > kClosestBlind;
}

// The forecast lasts until a kick has faded, or has grown so much that it tells no more.
void Guard::adapt_horizon(Index rows) {
  rollout_.run_held(held_, held_, horizon_);
  auto impulse = rollout_.impulse_response(spread_.noise());
  impulse.array().colwise() *= constraints_.inverse_width.array();
  const Index shortest = shortest_forecast(spread_);
  const double early = impulse.leftCols(shortest / 2).cwiseAbs().maxCoeff();
  const double late = impulse.rightCols(horizon_ / 4).cwiseAbs().maxCoeff();
  const bool lingers = late > 0.03 * early && late < 10 * early;
  horizon_ = std::clamp(horizon_ + (lingers ? 4 : -2), shortest,
                        std::clamp(rows / 2, shortest, kLongestForecast));
}

// The margin is Student's quantile of the forecast, inflated by as much as the innovations
// have lately exceeded the model's noise. Where the margins cross, the middle is the safest place.
void Guard::set_bounds(const Belief& belief) {
  const double forecasts = std::max(static_cast<double>(belief.n_rows()) / unanswered_, 5.0);
  const double student = quantile_ * (1 + (quantile_ * quantile_ + 1) / (4 * forecasts));
  low_ = monitor_.low();
  high_ = monitor_.high();
  for (Index i = 0; i < low_.size(); ++i) {
    const double noise = spread_.noise()[i];
    const double room = monitor_.room(i);
    const double width = std::max({noise, kLeastWidth * room, 1e-100});
    const double half = (high_[i] - low_[i]) / 2;
    const double inflation = sensors_[i].innovation_variance() / (kChanceInflation * noise * noise);
    const double deviations = student * (inflation > 1 ? std::sqrt(inflation) : 1);
    const auto unseen =
        static_cast<Index>(std::clamp(monitor_.unseen()[i], 0.0, 2 * LimitMonitor::kStepsToLose));
    const double reserve =
        std::max(ramp_.reserve(), monitor_.is_level_outside(i) ? kReserveWithoutRefuge : 0);
    constraints_.inverse_width[i] = 1 / width;
    for (Index k = 0; k < constraints_.low.cols(); ++k) {
      const double wanted = deviations * spread_.deviation(i, unseen + input_delay_ + k) +
                            Correction::kHarmless * width;
      const double margin =
          std::min(half, std::max(wanted < 1e100 ? wanted : 1e100, reserve * room));
      constraints_.low(i, k) = low_[i] + margin;
      constraints_.high(i, k) = high_[i] - margin;
    }
    heed_offset(i);
    const bool cramped = quantile_ * noise > (std::isfinite(half) || room == 0 ? half : room);
    if (cramped && alarms_[kCramped] < 0 && is_well_known(belief)) alarms_[kCramped] = i;
  }
}

// The forecast leaves out a reading that is in doubt. Were that true, the plant would be off the
// forecast by the sensor's offset, so the bounds must hold both ways. Where they cannot, the
// likelier case keeps its own.
void Guard::heed_offset(Index unit) {
  const double most = kMostWidths / constraints_.inverse_width[unit];
  double offset = std::clamp(sensors_[unit].offset(), -most, most);
  if (offset == 0) return;
  if (sensors_[unit].is_offset_likely()) {
    constraints_.low.row(unit).array() -= offset;
    constraints_.high.row(unit).array() -= offset;
    low_[unit] -= offset;
    high_[unit] -= offset;
    offset = -offset;
  }
  for (Index k = 0; k < constraints_.low.cols(); ++k) {
    double& low = constraints_.low(unit, k);
    double& high = constraints_.high(unit, k);
    const double cut = std::min(std::abs(offset), (1 - kSpaceLeft) * (high - low));
    (offset > 0 ? high : low) -= std::copysign(cut, offset);
  }
}

bool Guard::correct(const Situation& situation, VectorRef u) {
  chosen_ = u;
  u = u.cwiseMax(constraints_.lower).cwiseMin(constraints_.upper);
  situation.domain.follow(situation.previous);
  if (u != chosen_) situation.domain.project(u);
  verdict_ = Verdict::unchanged;
  double violation = 0;
  if (constraints_.binds) {
    const Index fewest_steps =
        std::max<Index>(input_lags_ + 2, 5);  // in which u has all its effect
    violation = steer(correction_, problem(situation), fewest_steps, u, held_);
  }
  judge(situation.learner.belief(), violation);
  if (constraints_.binds && monitor_.steps_outside() > 0)
    retreat_.enforce(problem(situation), outside(), u);
  const bool changed = ((u - chosen_).array().abs() > 1e-12 * amplitude_.array()).any();
  if (changed && verdict_ == Verdict::unchanged) verdict_ = Verdict::changed;
  return changed;
}

// No stimulus is safe if a reading has stayed outside, or if the forecast is outside whatever
// comes.
void Guard::judge(const Belief& belief, double violation) {
  const bool is_credible = monitor_.steps_outside() > 0 || is_well_known(belief);
  Index unit = violation > Correction::kHarmless && is_credible ? unit_beyond_limits() : -1;
  if (monitor_.steps_outside() >= kStepsToLast) monitor_.outside().cwiseAbs().maxCoeff(&unit);
  if (unit < 0) return;
  verdict_ = Verdict::none_safe;
  if (alarms_[kLost] < 0 && monitor_.has_level(unit)) alarms_[kLost] = unit;
}

// In the next few steps of the last rollout, without any margin. Later ones may yet be saved by
// more than a held stimulus.
Index Guard::unit_beyond_limits() const {
  const auto soon = rollout_.drives().leftCols(3);
  for (Index i = 0; i < soon.rows(); ++i) {
    if (soon.row(i).minCoeff() < low_[i] || soon.row(i).maxCoeff() > high_[i]) return i;
  }
  return -1;
}

Eigen::Ref<const Vector> Guard::origin(const Step& step) const {
  if (has_started_) return ramp_.rest();
  return history_.knows_state() ? step.previous : step.stimulus;
}

const Vector& Guard::screen(const Belief& belief, const Step& step) {
  return sensors_.screen(belief, history_, monitor_, step.delivered, step.response,
                         step.usual_waits, ramp_.share_of_range(step.stimulus, origin(step)));
}

void Guard::observe(const Learner& learner, Domain& domain, const Step& step) {
  const PlannedBlock::Step planned = plan_in_play_.take(step.stimulus);
  if (planned.was_played) {
    verdict_ = planned.verdict;
    if (alarms_[kLost] < 0 && planned.lost_unit < step.response.size())
      alarms_[kLost] = planned.lost_unit;
    has_started_ = has_started_ || step.stimulus != ramp_.rest();
  }

  sensors_.commit();
  const auto from = origin(step);
  monitor_.note_sides(step.response);
  review_units(learner.belief());
  const double usage = monitor_.observe(sensors_.believed());
  history_.shift(sensors_.jumps());
  history_.push(learner, step.delivered, sensors_.news(), monitor_.levels());
  ramp_.observe(step.stimulus, from, evidence(usage, step));
  // A plant that has settled elsewhere must not seem to be near a limit for good.
  if (ramp_.is_resting() || !constraints_.binds)
    monitor_.follow_levels(sensors_.believed(), ramp_.is_resting() ? kSettling : kSettling / 16);
  if (!has_started_) {
    if (!has_operating_point_) ramp_.rest_at(domain, step.stimulus);
    held_ = ramp_.rest();
  }
  record(step);
}

void Guard::review_units(const Belief& belief) {
  for (Index i = 0; i < low_.size(); ++i) {
    const Sensor::Finding& found = sensors_.finding(i);
    if (found.alarm != Fault::none)
      alarms_[found.alarm == Fault::frozen ? kFrozen : kImplausible] = i;
    const bool is_outside = monitor_.outside()[i] != 0;
    if (is_outside ? is_stranded() : found.is_new_level) monitor_.review_level(i);
    if (is_outside && found.fault == Fault::none && monitor_.has_been_inside())
      sensors_[i].widen(std::pow(kViolation * quantile_, 2) * belief.noise_variance(i));
  }
}

Ramp::Evidence Guard::evidence(double usage, const Step& step) const {
  double ceiling = 1;
  for (Index i = 0; i < low_.size(); ++i) {
    if (monitor_.has_limit(i)) ceiling = std::min(ceiling, sensors_[i].ceiling());
  }
  const double unseen = std::max((monitor_.unseen() - step.usual_waits).maxCoeff(), 0.0);
  const double outside = monitor_.steps_outside();
  auto stance = outside > 0 ? Ramp::Stance::outside : Ramp::Stance::inside;
  if (!constraints_.binds && is_stranded()) stance = Ramp::Stance::searching;
  if (constraints_.binds && outside >= kStepsToLast && unseen == 0) stance = Ramp::Stance::pulling;
  return {stance, usage, unseen, ceiling, constraints_.binds, has_implausible_reading()};
}

void Guard::record(const Step& step) {
  const auto& response = step.response;
  auto row = log_.next_row();
  row[0] = static_cast<double>(std::exchange(verdict_, Verdict::unchanged));
  for (Index i = 0; i < response.size(); ++i) {
    const Fault fault = sensors_.finding(i).fault;
    if (monitor_.unseen()[i] - step.usual_waits[i] >= LimitMonitor::kStepsToLose)
      alarms_[kUnseen] = i;
    if (monitor_.has_level(i) && monitor_.outside()[i] != 0 && !monitor_.has_been_inside())
      alarms_[kStartsOutside] = i;
    row[1 + i] = static_cast<double>(fault);
    row[1 + response.size() + i] = fault == Fault::none ? 0 : response[i];
  }
  log_.commit();
}

Verdict Guard::imagine(const Learner& learner, VectorView delivered, VectorView response) {
  monitor_.note_sides(response);
  history_.push(learner, delivered, response, monitor_.levels());
  return verdict_;
}

void Guard::transfer(const Transfer& field) {
  sensors_.transfer(field);
  monitor_.transfer(field);
  ramp_.transfer(field);
  history_.transfer(field);
  field("guard.held", held_);
  field("guard.started", has_started_);
  field("guard.horizon", horizon_);
  field("guard.binds", constraints_.binds);
  field("guard.verdict", verdict_);
}

void Guard::save(Snapshot& snapshot) {
  transfer(Transfer(&snapshot));
  plan_in_play_.save(snapshot);
  snapshot.put("guard.alarms", Eigen::Map<Indices>(alarms_.data(), kAlarms).cast<double>());
}

void Guard::restore(const Snapshot& snapshot) {
  transfer(Transfer(snapshot));
  plan_in_play_.restore(snapshot);
  const auto units = snapshot.vector("guard.alarms", kAlarms)
                         .cwiseMax(-1)
                         .cwiseMin(static_cast<double>(low_.size() - 1))
                         .eval();
  Eigen::Map<Indices>(alarms_.data(), kAlarms) = units.cast<Index>();
  horizon_ = std::clamp(horizon_, shortest_forecast(spread_), kLongestForecast);
  verdict_ = std::clamp(verdict_, Verdict::unchanged, Verdict::none_safe);
  if (snapshot.has("record.guard")) log_.assign(snapshot.unchecked("record.guard"));
}

}  // namespace dopt
