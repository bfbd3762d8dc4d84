// The recent stimuli and responses that make up the regressor. What is unknown counts as zero.
#pragma once

#include "dopt/base/snapshot.hpp"
#include "dopt/model/model.hpp"

namespace dopt {

class History {
 public:
  explicit History(const Model& model);

  // The regressor of the coming step, were its stimulus u.
  void regressor(VectorView u, VectorRef x) const {
    state(u, x);
    if (features_) features_->evaluate(x);
  }
  // Only its first part, z.
  void state(VectorView u, VectorRef x) const;
  // Whether nothing in that regressor is unknown.
  bool complete() const { return steps_to_wait_ == 0; }
  // How many steps, from that one on, have a regressor that is not.
  Index steps_to_wait() const { return steps_to_wait_; }

  // NaN marks a missing response.
  void push(VectorView u, VectorView r);
  // Adds to each unit's responses at all lags.
  void shift(VectorView by) { responses_.reshaped(by.size(), response_lags_.lags).colwise() += by; }
  void clear();
  // As after this stimulus and response have been held for good.
  void settle(VectorView u, VectorView r);

  void transfer(const Transfer& field, const std::string& prefix = "");
  void save(Snapshot& snapshot) const { History(*this).transfer(Transfer(&snapshot)); }
  void restore(const Snapshot& snapshot) { transfer(Transfer(snapshot)); }

 private:
  LagBlock response_lags_;
  LagBlock input_lags_;
  Index warm_up_;
  Index steps_to_wait_;
  Vector responses_;  // oldest first
  Vector inputs_;
  std::shared_ptr<const FeatureMap> features_;
};

}  // namespace dopt
