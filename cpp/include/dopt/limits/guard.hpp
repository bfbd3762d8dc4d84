// Keeps the responses within limits, whatever the strategy. Before a choice it sets up the chance
// constraints, and after it corrects the stimulus. Two rules hold whatever the model says:
//
// 1. A reading beyond a limit is obeyed, whether or not it is believed (Retreat), and a reading in
//    doubt leaves only the stimuli that are safe both ways.
// 2. No state is a trap: a sensor that works is believed again (Sensor), and the amplitude returns,
//    though never beyond what the readings have shown to be safe (Ramp).
#pragma once

#include "dopt/limits/correction.hpp"
#include "dopt/limits/forecast_spread.hpp"
#include "dopt/limits/imputed_history.hpp"
#include "dopt/limits/limit_monitor.hpp"
#include "dopt/limits/planned_block.hpp"
#include "dopt/limits/ramp.hpp"
#include "dopt/limits/retreat.hpp"
#include "dopt/limits/sensor_check.hpp"

namespace dopt {

class Guard {
 public:
  Guard(const Model& model, Domain& domain, const Limits& limits, Index record = kKeepAll);

  const ChanceConstraints& constraints() const { return constraints_; }
  // Both take a situation with these constraints. `correct` returns whether it changed u.
  void survey(const Situation& situation);
  bool correct(const Situation& situation, VectorRef u);
  const Vector& rest() const { return ramp_.rest(); }
  void new_trial() { history_.new_trial(); }
  const History& history() const { return history_.history(); }

  struct Step {
    Eigen::Ref<const Vector> delivered;  // what the plant got
    Eigen::Ref<const Vector> stimulus;   // the part of it that the domain bounds
    Eigen::Ref<const Vector> previous;   // and that part at the step before
    Eigen::Ref<const Vector> response;
    Eigen::Ref<const Vector> usual_waits;  // for a reading, which are no loss of the sensor
  };
  // Returns the response that may be learned. The step counts only once it is also observed.
  const Vector& screen(const Belief& belief, const Step& step);
  void observe(const Learner& learner, Domain& domain, const Step& step);
  // In place of both, for a step of a plan. Returns the verdict on its stimulus.
  Verdict imagine(const Learner& learner, VectorView delivered, VectorView response);
  // The steps of a plan that was made on a copy, as PlannedBlock takes them.
  void expect(RowsView plan) { plan_in_play_.assign(plan); }

  // For each, a unit that it has been raised for, or -1.
  enum Alarm { kStartsOutside, kCramped, kLost, kImplausible, kFrozen, kUnseen, kAlarms };
  static constexpr std::array<Index, kAlarms> kNoAlarms{-1, -1, -1, -1, -1, -1};
  const std::array<Index, kAlarms>& alarms() const { return alarms_; }
  // A row is the Verdict, each unit's Fault, and each reading that was set aside, or else zero.
  const StepLog& log() const { return log_; }

  // As Learner's: `restore` takes the log if there is an entry "record.guard".
  void save(Snapshot& snapshot);
  void restore(const Snapshot& snapshot);

 private:
  bool forecast(const Situation& situation);
  bool runs_away(const Extent& extent);
  void adapt_horizon(Index rows);
  void set_bounds(const Belief& belief);
  void heed_offset(Index unit);
  bool is_stranded() const;
  bool has_implausible_reading() const;
  bool must_rest(const Belief& belief) const;
  void judge(const Belief& belief, double violation);
  Index unit_beyond_limits() const;
  Ramp::Evidence evidence(double usage, const Step& step) const;
  void record(const Step& step);
  // Until the test has started, a stimulus counts by how far it moved.
  Eigen::Ref<const Vector> origin(const Step& step) const;
  Correction::Problem problem(const Situation& situation);
  Retreat::Evidence outside() const;
  void review_units(const Belief& belief);
  void transfer(const Transfer& field);

  Index input_lags_;
  Index input_delay_;
  bool has_operating_point_;
  ImputedHistory history_;
  LimitMonitor monitor_;
  Ramp ramp_;
  SensorCheck sensors_;
  ForecastSpread spread_;
  Rollout rollout_;
  Correction correction_;
  Retreat retreat_;
  double unanswered_;  // the steps for which a dead time leaves an excursion so
  double quantile_;    // the deviations of a forecast to keep from a limit
  ChanceConstraints constraints_;
  PlannedBlock plan_in_play_;
  StepLog log_;

  bool has_started_ = false;  // whether a stimulus has been asked for
  Vector held_;               // the stimulus that was last found safe to hold
  Index horizon_;             // of the forecast, once the stimulus has left the input lags
  Verdict verdict_ = Verdict::unchanged;  // of the stimulus that waits for its response
  std::array<Index, kAlarms> alarms_ = kNoAlarms;

  Vector chosen_;
  Vector amplitude_;
  Vector low_;  // the limits, as the likeliest state of each sensor moves them
  Vector high_;
  Vector x_;
};

}  // namespace dopt
