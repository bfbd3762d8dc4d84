#include "dopt/limits/sensor_check.hpp"

#include <cmath>

#include "dopt/base/checks.hpp"

namespace dopt {

SensorCheck::SensorCheck(const Model& model, double start, double memory)
    : model_(model),
      memory_(memory),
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
                                  VectorView response, VectorView usual_waits, double amplitude) {
  history.history().regressor(stimulus, x_);
  predict_response(belief, model_, x_, drives_, predicted_);
  const double leverage = belief.leverage(x_);
  const bool predicts = history.knows_state() && can_predict(belief, leverage);
  model_.nonlinearity->inverse(response, read_drives_);
  screened_ = sensors_;
  believed_ = news_ = response;
  for (Index i = 0; i < response.size(); ++i) {
    Sensor& sensor = screened_[slot(i)];
    Sensor::Finding& finding = findings_[slot(i)] = {};
    // A model that was learned from held readings says little of the next true one.
    const bool has_model = predicts && usual_waits[i] == 0;
    // A reading at an end of the nonlinearity's range has no drive, and may well stay there.
    if (std::abs(response[i]) <= kLargestValue && std::abs(read_drives_[i]) <= kLargestValue) {
      finding = sensor.judge(
          read_drives_[i],
          {has_model ? drives_[i] : kNaN, has_model ? belief.noise_variance(i) : 0,
           has_model ? leverage : 0, monitor.room(i), amplitude, memory_, !history.knows_state()});
    } else {
      sensor.miss();
    }
    if (finding.fault != Fault::none) believed_[i] = kNaN;
    if (!finding.is_news) news_[i] = kNaN;
    jumps_[i] = finding.is_jump && history.knows_state() ? response[i] - predicted_[i] : 0;
  }
  return believed_;
}

void SensorCheck::transfer(const Transfer& field) {
  if (!field.has("sensors.filters")) return;  // before format version 4
  Matrix table(sensors_.size(), Sensor::kFields);
  for (Index k = 0; k < table.size(); ++k)
    table(k) = *(*this)[k % table.rows()].fields()[slot(k / table.rows())];
  field("sensors.filters", table);
  for (Index k = 0; k < table.size(); ++k)
    *(*this)[k % table.rows()].fields()[slot(k / table.rows())] = table(k);
}

}  // namespace dopt
