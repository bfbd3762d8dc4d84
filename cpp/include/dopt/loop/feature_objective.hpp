// xᵀPx as a function of the stimulus, in a model with features. It is a quadratic only where they
// are affine in the stimulus. Each x is the regressor that the stimulus enters, with nothing asked.
#pragma once

#include "dopt/belief/belief.hpp"
#include "dopt/domains/domain.hpp"
#include "dopt/model/dynamics.hpp"

namespace dopt {

class FeatureObjective {
 public:
  explicit FeatureObjective(const Model& model);

  // The quadratic of the secants across the domain. Valid until the next call.
  Quadratic quadratic(const Belief& belief, VectorView x, const Domain& domain);
  // Whether the features met those secants at stimuli scattered over the domain's bounding box.
  bool was_affine() const { return was_affine_; }
  // Improves u, a point of the domain, by a random search. A `sign` of -1 minimises.
  void search(const Belief& belief, VectorView x, Domain& domain, Random& random, double sign,
              VectorRef u);

 private:
  void evaluate(VectorView x, Index count);

  Dynamics dynamics_;
  bool was_affine_ = false;
  Matrix stimuli_;
  Matrix regressors_;
  Matrix secants_;
  Vector origin_;  // where they put x for a stimulus of zero
  Vector product_;
  Matrix h_;
  Vector b_;
};

}  // namespace dopt
