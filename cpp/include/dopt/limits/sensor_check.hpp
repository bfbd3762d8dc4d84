// Screens each step's readings before anything learns from them or forecasts from them.
#pragma once

#include <vector>

#include "dopt/limits/imputed_history.hpp"
#include "dopt/limits/limit_monitor.hpp"
#include "dopt/limits/sensor.hpp"

namespace dopt {

class SensorCheck {
 public:
  SensorCheck(const Model& model, double start, double memory);

  // Returns the response with NaN for what is set aside. A reading that the learner must refuse is
  // left for it to see. Only `commit` makes the step count, and the rest describes it after that.
  const Vector& screen(const Belief& belief, const ImputedHistory& history,
                       const LimitMonitor& monitor, VectorView stimulus, VectorView response,
                       VectorView usual_waits, double amplitude);
  void commit() { sensors_.swap(screened_); }

  const Vector& believed() const { return believed_; }
  // The same without the repeats, which say less than a prediction.
  const Vector& news() const { return news_; }
  // By how much each unit's past responses should move to agree with this one.
  const Vector& jumps() const { return jumps_; }
  const Sensor::Finding& finding(Index unit) const { return findings_[slot(unit)]; }
  const Sensor& operator[](Index unit) const { return sensors_[slot(unit)]; }
  Sensor& operator[](Index unit) { return sensors_[slot(unit)]; }

  void transfer(const Transfer& field);

 private:
  static std::size_t slot(Index unit) { return static_cast<std::size_t>(unit); }

  Model model_;
  double memory_;
  std::vector<Sensor> sensors_;

  // Of the step that was last screened.
  std::vector<Sensor> screened_;
  std::vector<Sensor::Finding> findings_;
  Vector believed_;
  Vector news_;
  Vector jumps_;
  Vector x_;
  Vector drives_;  // as predicted, and as read
  Vector read_drives_;
  Vector predicted_;
};

}  // namespace dopt
