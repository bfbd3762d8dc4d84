#include "dopt/limits/sensor_check.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/checks.hpp"

namespace dopt {

SensorCheck::SensorCheck(const Model& model, double start)
    : model_(model),
      sensors_(slot(model.n_units), Sensor(start)),
      screened_(sensors_),
      findings_(sensors_.size()),
      believed_(Vector::Zero(model.n_units)),
      news_(believed_),
      jumps_(believed_),
      x_(model.n_regressors()),
      drives_(believed_),
      read_drives_(believed_),
      predicted_(believed_) {}

const Vector& SensorCheck::screen(const Belief& belief, const ImputedHistory& history,
                                  const LimitMonitor& monitor, VectorView stimulus,
                                  VectorView response, const Excitation& excitation) {
  history.history().regressor(stimulus, x_);
  predict_response(belief, model_, x_, drives_, predicted_);
  const double leverage = belief.leverage(x_);
  const bool has_model = history.knows_state() && can_predict(belief, leverage);
  model_.nonlinearity->inverse(response, read_drives_);
  screened_ = sensors_;
  believed_ = news_ = response;
  for (Index i = 0; i < response.size(); ++i) {
    Sensor& sensor = screened_[slot(i)];
    Sensor::Finding& finding = findings_[slot(i)] = {};
    // A reading at an end of the nonlinearity's range has no drive, and may well stay there.
    if (std::abs(response[i]) <= kLargestValue && std::abs(read_drives_[i]) <= kLargestValue) {
      finding = sensor.judge(
          read_drives_[i], {has_model ? drives_[i] : kNaN, has_model ? belief.noise_variance(i) : 0,
                            has_model ? leverage : 0, monitor.room(i), excitation.amplitude,
                            excitation.memory, excitation.is_untried || !history.knows_state()});
    } else {
      sensor.miss();
    }
    if (finding.fault != Fault::none) believed_[i] = kNaN;
    if (!finding.is_news) news_[i] = kNaN;
    jumps_[i] = finding.is_jump && history.knows_state() ? response[i] - predicted_[i] : 0;
  }
  return believed_;
}

void SensorCheck::commit() {
  sensors_.swap(screened_);
  for (Index i = 0; i < believed_.size(); ++i) {
    if (finding(i).alarm == Fault::implausible) implausible_unit_ = i;
    if (finding(i).alarm == Fault::frozen) frozen_unit_ = i;
  }
}

void SensorCheck::save(Snapshot& snapshot) const {
  Matrix fields(Sensor::kFields, believed_.size());
  for (Index i = 0; i < fields.cols(); ++i) sensors_[slot(i)].save(fields.col(i));
  snapshot.put("sensors.filters", fields.transpose());
  snapshot.put_number("sensors.implausible", static_cast<double>(implausible_unit_ + 1));
  snapshot.put_number("sensors.frozen", static_cast<double>(frozen_unit_ + 1));
}

void SensorCheck::restore(const Snapshot& snapshot) {
  const Index d = believed_.size();
  implausible_unit_ = std::min(snapshot.count("sensors.implausible"), d) - 1;
  frozen_unit_ = std::min(snapshot.count("sensors.frozen"), d) - 1;
  if (!snapshot.has("sensors.filters")) return;  // before format version 4
  const Matrix fields = snapshot.get("sensors.filters", d, Sensor::kFields).transpose();
  for (Index i = 0; i < d; ++i) sensors_[slot(i)].restore(fields.col(i));
}

}  // namespace dopt
