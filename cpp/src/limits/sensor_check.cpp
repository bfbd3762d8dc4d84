#include "dopt/limits/sensor_check.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/checks.hpp"

namespace dopt {

SensorCheck::SensorCheck(const Model& model)
    : model_(model),
      sensors_(slot(model.n_units)),
      doubts_(Vector::Zero(model.n_units)),
      screened_(sensors_),
      findings_(sensors_.size()),
      learnable_(doubts_),
      believed_(doubts_),
      news_(doubts_),
      jumps_(doubts_),
      x_(model.n_regressors()),
      drives_(doubts_),
      read_drives_(doubts_),
      predicted_(doubts_),
      margins_(doubts_),
      shifted_(doubts_),
      ends_(Matrix::Zero(model.n_units, 2)) {}

Expectation::Basis SensorCheck::predict(const Belief& belief, const ImputedHistory& history,
                                        VectorView stimulus) {
  if (!history.knows_state()) return Expectation::Basis::new_trial;
  history.history().regressor(stimulus, x_);
  predict_response(belief, model_, x_, drives_, predicted_);
  const double leverage = belief.leverage(x_);
  if (!can_predict(belief, leverage)) return Expectation::Basis::no_model;

  // Until there are many more rows than regressors, the residuals understate the noise.
  const auto rows = static_cast<double>(belief.n_rows());
  const double few_rows = static_cast<double>(belief.n_regressors() + 10) / rows;
  // Features fit where the data are, and so hide how far they may miss elsewhere.
  const double misfit = model_.features ? 2 : 1;
  for (Index i = 0; i < margins_.size(); ++i) {
    margins_[i] = Expectation::kDeviations * misfit * (1 + 2 * few_rows) *
                  std::sqrt(belief.noise_variance(i) * (1 + leverage));
  }
  for (const Index side : {0, 1}) {
    shifted_ = drives_ + (side == 0 ? -1 : 1) * margins_;
    model_.nonlinearity->forward(shifted_, ends_.col(side));
  }
  if (!ends_.allFinite()) return Expectation::Basis::no_model;
  return few_rows < 1 ? Expectation::Basis::good : Expectation::Basis::rough;
}

const Vector& SensorCheck::screen(const Belief& belief, const ImputedHistory& history,
                                  const LimitMonitor& monitor, VectorView stimulus,
                                  VectorView response, const Excitation& excitation) {
  const Expectation::Basis basis = predict(belief, history, stimulus);
  model_.nonlinearity->inverse(response, read_drives_);
  screened_ = sensors_;
  learnable_ = believed_ = news_ = response;
  for (Index i = 0; i < believed_.size(); ++i) {
    const double reading = response[i];
    Sensor& sensor = screened_[slot(i)];
    Sensor::Finding& finding = findings_[slot(i)] = {};
    if (std::abs(reading) <= kLargestValue && !std::isnan(read_drives_[i])) {
      const Expectation expected{basis,
                                 predicted_[i],
                                 ends_.row(i).minCoeff(),
                                 ends_.row(i).maxCoeff(),
                                 monitor.distance_to_limit(i),
                                 excitation};
      finding = sensor.judge(reading, std::isinf(read_drives_[i]), expected);
    } else {
      sensor.miss();
    }
    if (finding.fault != Fault::none) learnable_[i] = kNaN;
    if (finding.fault != Fault::none && !finding.is_news) believed_[i] = kNaN;
    if (!finding.is_news) news_[i] = kNaN;
    jumps_[i] = finding.jump;
  }
  if (basis == Expectation::Basis::new_trial) drives_ = read_drives_;  // nothing to doubt
  return learnable_;
}

void SensorCheck::commit() {
  sensors_.swap(screened_);
  for (Index i = 0; i < doubts_.size(); ++i) {
    const Sensor::Finding& found = finding(i);
    const double doubt = found.doubt * (read_drives_[i] - drives_[i]);
    doubts_[i] = std::isnan(doubt) ? 0 : std::clamp(doubt, -kLargestValue, kLargestValue);
    if (found.alarm == Fault::implausible) implausible_unit_ = i;
    if (found.alarm == Fault::frozen) frozen_unit_ = i;
  }
}

void SensorCheck::save(Snapshot& snapshot) const {
  Matrix fields(Sensor::kFields, doubts_.size());
  for (Index i = 0; i < fields.cols(); ++i) sensors_[slot(i)].save(fields.col(i));
  snapshot.put("sensors.state", fields.transpose());
  snapshot.put("sensors.doubts", doubts_);
  snapshot.put_number("sensors.implausible", static_cast<double>(implausible_unit_ + 1));
  snapshot.put_number("sensors.frozen", static_cast<double>(frozen_unit_ + 1));
}

void SensorCheck::restore(const Snapshot& snapshot) {
  if (!snapshot.has("sensors.state")) return;
  const Index d = doubts_.size();
  const Matrix fields = snapshot.get("sensors.state", d, Sensor::kFields).transpose();
  for (Index i = 0; i < d; ++i) sensors_[slot(i)].restore(fields.col(i));
  doubts_ = snapshot.vector("sensors.doubts", d);
  implausible_unit_ = std::min(snapshot.count("sensors.implausible"), d) - 1;
  frozen_unit_ = std::min(snapshot.count("sensors.frozen"), d) - 1;
}

}  // namespace dopt
