#include "dopt/loop/controller.hpp"

#include <algorithm>

#include "dopt/base/nesting.hpp"

namespace dopt {
namespace {

constexpr Index kControllerOrder = 3;  // enough for PID with a filter
constexpr double kDiffuse = 1e-14;     // a controller has no noise, and its gains have any size
constexpr const char* kControllerPrefix = "controller.";

}  // namespace

Controller::Controller(const Model& model, const Domain& domain, bool has_feedback)
    : dynamics_(model),
      has_feedback_(has_feedback),
      is_measured_(model.n_inputs),
      measured_(Vector::Zero(model.n_inputs)),
      lags_(std::min(model.input_lags - 1, kControllerOrder)),
      response_lags_(std::min(model.unit_lags, model.input_delay + kControllerOrder + 1)),
      n_responses_(model.n_units * response_lags_),
      n_delivered_(model.n_inputs * lags_),
      posterior_(Rows::Zero(model.n_inputs, 1 + n_responses_ + 2 * n_delivered_),
                 Vector::Constant(1 + n_responses_ + 2 * n_delivered_, kDiffuse),
                 Vector::Ones(model.n_inputs), static_cast<double>(model.n_inputs)),
      gains_(Matrix::Zero(posterior_.n_regressors(), model.n_inputs)),
      asked_(Matrix::Zero(model.n_inputs, model.input_delay + lags_ + 1)),
      lowest_(Vector::Constant(model.n_inputs, 1e300)),
      highest_(-lowest_),
      features_(posterior_.n_regressors()),
      output_(model.n_inputs) {
  for (Index j = 0; j < model.n_inputs; ++j) is_measured_[j] = domain.is_measured(j) ? 1 : 0;
}

// asked_before(k) is what was asked k steps before the stimulus that ends x.
template <class Asked>
void Controller::gather(VectorView x, Asked asked_before) const {
  const Index c = output_.size();
  features_[0] = 1;
  features_.segment(1, n_responses_) = dynamics_.responses_in(x, response_lags_);
  features_.segment(1 + n_responses_, n_delivered_) = dynamics_.stimuli_before_in(x, lags_);
  for (Index k = 1; k <= lags_; ++k)
    features_.segment(features_.size() - k * c, c) = asked_before(k);
}

// An actuator at its limit delivers the very same extreme again. So does a channel that the
// controller leaves alone, but that comes as predicted.
bool Controller::is_saturated(VectorView delivered, VectorView asked) {
  output_.noalias() = gains_.transpose() * features_;
  bool saturated = false;
  for (Index i = 0; i < delivered.size(); ++i) {
    const bool again = delivered[i] == lowest_[i] || delivered[i] == highest_[i];
    const double residual =
        delivered[i] == asked[i] ? 0 : std::abs(delivered[i] - asked[i] - output_[i]);
    saturated =
        saturated || (again && is_measured_[i] == 0 && residual > 1e-6 * std::abs(delivered[i]));
  }
  lowest_ = lowest_.cwiseMin(delivered);
  highest_ = highest_.cwiseMax(delivered);
  return saturated;
}

void Controller::learn(VectorView x, bool is_complete, const Vector* asked) {
  const Index c = output_.size();
  std::copy(asked_.data() + c, asked_.data() + asked_.size(), asked_.data());
  distrusted_ = std::max<Index>(distrusted_ - 1, 0);
  if (asked != nullptr) {
    asked_.rightCols(1) = *asked;
  } else {
    asked_.rightCols(1).setZero();
    distrusted_ = asked_.cols();
  }
  if (!is_complete) return;
  gather(x, [&](Index k) { return asked_.col(lags_ - k); });
  if (is_saturated(dynamics_.stimulus_in(x), asked_.col(lags_)))
    distrusted_ = std::max(distrusted_, lags_ + 1);
  if (distrusted_ > 0) return;
  output_ = (dynamics_.stimulus_in(x) - asked_.col(lags_)).cwiseMax(-1e100).cwiseMin(1e100);
  output_.array() *= 1 - is_measured_.array();
  posterior_.update(features_, output_);
  if (posterior_.n_rows() > features_.size()) posterior_.copy_mean_transposed(gains_);
}

const Vector& Controller::output(VectorView x, MatrixView plan, Index h) const {
  if (!has_feedback_) return measured_;
  gather(x, [&](Index k) {
    const double* asked =
        k <= h ? plan.col(h - k).data() : asked_.col(asked_.cols() + h - k).data();
    return Eigen::Map<const Vector>(asked, output_.size());
  });
  output_.noalias() = gains_.transpose() * features_;
  output_ += measured_;
  return output_;
}

void Controller::backpropagate(VectorView by_output, Index h, VectorRef by_x,
                               MatrixRef by_plan) const {
  if (!has_feedback_) return;
  const Index c = output_.size();
  features_.noalias() = gains_ * by_output;
  dynamics_.responses_in(by_x, response_lags_) += features_.segment(1, n_responses_);
  dynamics_.stimuli_before_in(by_x, lags_) += features_.segment(1 + n_responses_, n_delivered_);
  for (Index k = 1; k <= std::min(lags_, h); ++k) {
    by_plan.col(h - k) += features_.segment(features_.size() - k * c, c);
  }
}

void Controller::save(Snapshot& snapshot) const {
  Snapshot part;
  posterior_.save(part);
  part.put("asked", asked_.transpose());
  part.put("lowest", lowest_);
  part.put("highest", highest_);
  part.put_number("distrusted", static_cast<double>(distrusted_));
  if (is_measured_.any()) part.put("measured", measured_);
  nest(snapshot, kControllerPrefix, part);
}

void Controller::restore(const Snapshot& snapshot) {
  const Index c = output_.size();
  const Snapshot part = nested(snapshot, kControllerPrefix);
  part.get("posterior.M", c, features_.size());
  posterior_ = Posterior(part);
  if (posterior_.n_rows() > features_.size()) posterior_.copy_mean_transposed(gains_);
  asked_ = part.get("asked", asked_.cols(), c).transpose();
  lowest_ = part.vector("lowest", c);
  highest_ = part.vector("highest", c);
  if (is_measured_.any()) measured_ = part.vector("measured", c);
  distrusted_ = part.count("distrusted");
}

}  // namespace dopt
