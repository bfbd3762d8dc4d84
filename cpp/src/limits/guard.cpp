#include "dopt/limits/guard.hpp"

#include <algorithm>
#include <cmath>

namespace dopt {
namespace {

constexpr Index kLongestForecast = 256;
constexpr Index kFewestRowsToSteer = 5;
constexpr double kMostLeverageToSteer = 10;  // beyond, a prediction is mostly the prior's
constexpr double kLeastWidth = 0.02;         // of the room, for plants with hardly any noise

bool is_well_known(const Belief& belief) {
  return belief.n_rows() > 2 * belief.n_regressors() + 10;
}

}  // namespace

Guard::Guard(const Model& model, Domain& domain, const Limits& limits, Index record)
    : input_lags_(model.input_lags),
      history_(model),
      monitor_(model, limits),
      ramp_(model, domain, limits.start),
      spread_(model),
      rollout_(model, input_lags_ + kLongestForecast),
      correction_(model, input_lags_ + kLongestForecast),
      verdicts_(1, record),
      held_(ramp_.rest()),
      horizon_(2 * spread_.steps()),
      plan_(model.n_inputs, kLongestForecast),
      undisturbed_(model.n_units, kLongestForecast),
      reach_(domain.lower().cwiseAbs().cwiseMax(domain.upper().cwiseAbs())),
      x_(model.n_regressors()) {
  constraints_.lower = constraints_.upper = held_;
  constraints_.low = constraints_.high = Matrix::Zero(model.n_units, spread_.steps());
  constraints_.inverse_width = Vector::Ones(model.n_units);
}

void Guard::survey(const Situation& situation) {
  constexpr double kRelaxation = 0.1;
  const Belief& belief = situation.learner.belief();
  ramp_.write_bounds(situation.domain, constraints_.lower, constraints_.upper);
  held_ += kRelaxation * (ramp_.rest() - held_);
  const Matrix& regressors = situation.objective.regressors(situation.learner, history_.history());
  const Index delay = regressors.cols() - 1;
  x_ = regressors.col(delay);
  situation.learner.model().inputs().newest_in(x_) = situation.previous;
  if (!history_.knows_state() && belief.n_rows() > 0)
    constraints_.lower = constraints_.upper = ramp_.rest();
  constraints_.binds = history_.knows_state() && belief.n_rows() >= kFewestRowsToSteer &&
                       (is_well_known(belief) || belief.leverage(x_) < kMostLeverageToSteer);
  if (!constraints_.binds) return;

  rollout_.start(belief, regressors.col(delay), reach_, situation.objective.controller(),
                 &constraints_);
  plan_.leftCols(horizon_).colwise() = held_;
  spread_.compute(belief, regressors.leftCols(delay), rollout_, plan_.leftCols(spread_.steps()));
  set_bounds(belief);
  if (situation.learner.steps() % 4 == 0) adapt_horizon(belief.n_rows());
  if (!monitor_.has_been_inside()) constraints_.binds = can_steer(situation);
}

// The forecast lasts until a kick has faded, or has grown so much that it tells no more.
void Guard::adapt_horizon(Index rows) {
  rollout_.run(plan_.leftCols(horizon_));
  auto echo = undisturbed_.leftCols(horizon_);
  echo = rollout_.drives().leftCols(horizon_);
  rollout_.run(plan_.leftCols(horizon_), &spread_.noise());
  echo = (echo - rollout_.drives().leftCols(horizon_)).array().colwise() *
         constraints_.inverse_width.array();
  const double early = echo.leftCols(spread_.steps()).cwiseAbs().maxCoeff();
  const double late = echo.rightCols(horizon_ / 4).cwiseAbs().maxCoeff();
  const bool lingers = late > 0.03 * early && late < 10 * early;
  const Index shortest = 2 * spread_.steps();
  horizon_ = std::clamp(horizon_ + (lingers ? 4 : -2), shortest,
                        std::clamp(rows / 2, shortest, kLongestForecast));
}

// Where the margins cross, the middle is the safest place.
void Guard::set_bounds(const Belief& belief) {
  const double z = monitor_.caution();
  const double few_rows = 1 + (z * z + 1) / (4 * static_cast<double>(belief.n_rows()));  // Student
  for (Index i = 0; i < constraints_.low.rows(); ++i) {
    const double noise = spread_.noise()[i];
    const double room = monitor_.room(i);
    const double width = std::max({noise, kLeastWidth * room, 1e-100});
    const double half = (monitor_.high()[i] - monitor_.low()[i]) / 2;
    constraints_.inverse_width[i] = 1 / width;
    for (Index k = 0; k < constraints_.low.cols(); ++k) {
      const double wanted = z * few_rows * spread_.deviations(k)[i] + Correction::kHarmless * width;
      const double margin = std::min(half, wanted < 1e100 ? wanted : 1e100);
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
  const double trespass = constraints_.binds ? correction_.solve(problem(situation), u, held_) : 0;
  const bool changed = ((u - chosen).array().abs() > 1e-12 * reach_.array()).any();
  verdict_ = changed ? Verdict::changed : Verdict::unchanged;

  const bool credible = monitor_.is_outside() || is_well_known(situation.learner.belief());
  const Index lost = trespass > Correction::kHarmless && credible ? unit_beyond_limits() : -1;
  if (lost >= 0) verdict_ = Verdict::none_safe;
  if (lost_unit_ < 0) lost_unit_ = lost;
  return changed;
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

void Guard::observe(const Belief& belief, VectorView stimulus, VectorView response) {
  constexpr double kStepsToPause = 3;
  const double usage = monitor_.observe(response);
  auto footing = constraints_.binds ? Ramp::Footing::steered : Ramp::Footing::blind;
  const bool urgent = verdict_ == Verdict::none_safe && monitor_.is_outside() &&
                      (is_well_known(belief) || !monitor_.has_been_inside());
  if (urgent) footing = Ramp::Footing::urgent;
  if (monitor_.unit_unseen_for(kStepsToPause) >= 0) footing = Ramp::Footing::unseen;
  if (monitor_.unit_unseen_for(LimitMonitor::kStepsToLose) >= 0) footing = Ramp::Footing::lost;
  ramp_.observe(stimulus, usage, footing);
  verdicts_.next_row()[0] = static_cast<double>(verdict_);
  verdicts_.commit();
  verdict_ = Verdict::unchanged;
}

void Guard::save(Snapshot& snapshot) const {
  history_.save(snapshot);
  monitor_.save(snapshot);
  ramp_.save(snapshot);
  snapshot.put("guard.held", held_);
  const auto put = [&](const char* name, Index count) {
    snapshot.put_number(name, static_cast<double>(count));
  };
  put("guard.horizon", horizon_);
  put("guard.binds", constraints_.binds ? 1 : 0);
  put("guard.verdict", static_cast<Index>(verdict_));
  put("guard.cramped", cramped_unit_ + 1);
  put("guard.lost", lost_unit_ + 1);
}

void Guard::restore(const Snapshot& snapshot) {
  const Index d = constraints_.low.rows();
  history_.restore(snapshot);
  monitor_.restore(snapshot);
  ramp_.restore(snapshot);
  held_ = snapshot.vector("guard.held", held_.size());
  horizon_ = std::clamp(snapshot.count("guard.horizon"), 2 * spread_.steps(), kLongestForecast);
  constraints_.binds = snapshot.count("guard.binds") != 0;
  verdict_ = static_cast<Verdict>(std::min<Index>(snapshot.count("guard.verdict"), 2));
  cramped_unit_ = std::min(snapshot.count("guard.cramped"), d) - 1;
  lost_unit_ = std::min(snapshot.count("guard.lost"), d) - 1;
  if (snapshot.has("record.guard")) verdicts_.assign(snapshot.unchecked("record.guard"));
}

}  // namespace dopt
