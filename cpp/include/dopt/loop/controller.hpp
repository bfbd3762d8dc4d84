// The controller that a rig runs beside the experiment, learned from what it adds to the stimulus:
//   delivered - asked = K [1; the latest responses and inputs of x; the last stimuli asked],
// where x is the first regressor that the delivered stimulus enters. An input that is only measured
// counts as added too, and is taken to keep its latest value.
#pragma once

#include "dopt/domains/domain.hpp"
#include "dopt/model/dynamics.hpp"
#include "dopt/posterior/posterior.hpp"

namespace dopt {

class Controller {
 public:
  // Without `has_feedback`, nothing but the measured inputs is added.
  Controller(const Model& model, const Domain& domain, bool has_feedback);

  bool has_feedback() const { return has_feedback_; }
  // The latest value of each measured input, and zero for the others.
  const Vector& measured() const { return measured_; }
  void measure(VectorView delivered) { measured_ = delivered.cwiseProduct(is_measured_); }

  // Takes a step's regressor and what was asked at that step, if anything was.
  void learn(VectorView x, bool is_complete, const Vector* asked);

  // What it adds at step h of a plan of stimuli to ask, whose regressor there is x.
  const Vector& output(VectorView x, MatrixView plan, Index h) const;
  // Given ∂f/∂(that output), adds ∂f/∂x and ∂f/∂plan through it.
  void backpropagate(VectorView by_output, Index h, VectorRef by_x, MatrixRef by_plan) const;

  void save(Snapshot& snapshot) const;
  void restore(const Snapshot& snapshot);

 private:
  template <class Asked>
  void gather(VectorView x, Asked asked_before) const;
  bool is_saturated(VectorView delivered, VectorView asked);

  Dynamics dynamics_;
  bool has_feedback_;
  Vector is_measured_;  // 1 or 0
  Vector measured_;
  Index lags_;  // of the inputs
  Index response_lags_;
  Index n_responses_;  // these two count entries of x
  Index n_delivered_;
  Posterior posterior_;
  Matrix gains_;   // Kᵀ
  Matrix asked_;   // one step a column, newest last
  Vector lowest_;  // of all that was delivered
  Vector highest_;
  Index distrusted_ = 0;  // steps for which a clipped or unknown stimulus is still among the lags
  mutable Vector features_;
  mutable Vector output_;
};

}  // namespace dopt
