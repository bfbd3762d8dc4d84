#include "dopt/model/history.hpp"

#include <algorithm>
#include <cmath>

namespace dopt {
namespace {

// Drops the oldest entries and appends the newest.
void slide(Vector& window, VectorView newest) {
  if (window.size() == 0) return;
  double* end =
      std::copy(window.data() + newest.size(), window.data() + window.size(), window.data());
  std::copy_n(newest.data(), newest.size(), end);
}

}  // namespace

History::History(const Model& model)
    : response_lags_(model.checked().responses()),
      input_lags_(model.inputs()),
      warm_up_(std::max(model.unit_lags, model.input_memory())),
      steps_to_wait_(warm_up_),
      responses_(Vector::Zero(response_lags_.size())),
      inputs_(Vector::Zero(model.input_memory() * model.n_inputs)),
      features_(model.features) {}

// The input lags are the oldest of [inputs_; u], so under a delay they do not reach u.
void History::state(VectorView u, VectorRef x) const {
  if (response_lags_.start == 1) x[0] = 1;
  response_lags_.in(x) = responses_;
  auto lags = input_lags_.in(x);
  const Index past = std::min(lags.size(), inputs_.size());
  lags.head(past) = inputs_.head(past);
  if (past < lags.size()) lags.tail(u.size()) = u;
}

void History::push(VectorView u, VectorView r) {
  slide(inputs_, u);
  slide(responses_, r);
  steps_to_wait_ = std::max<Index>(steps_to_wait_ - 1, 0);
  if (response_lags_.lags == 0 || !std::isnan(r.sum())) return;
  for (double& value : responses_.tail(r.size())) value = std::isnan(value) ? 0 : value;
  steps_to_wait_ = std::max(steps_to_wait_, response_lags_.lags);
}

void History::settle(VectorView u, VectorView r) {
  inputs_.reshaped(u.size(), inputs_.size() / std::max<Index>(u.size(), 1)).colwise() = u;
  responses_.reshaped(r.size(), response_lags_.lags).colwise() = r;
  steps_to_wait_ = 0;
}

void History::clear() {
  responses_.setZero();
  inputs_.setZero();
  steps_to_wait_ = warm_up_;
}

void History::transfer(const Transfer& field, const std::string& prefix) {
  field(prefix + "history.responses", responses_);
  field(prefix + "history.inputs", inputs_);
  field(prefix + "history.steps_to_wait", steps_to_wait_);
}

}  // namespace dopt
