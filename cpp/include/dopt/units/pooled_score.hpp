// Scores plans on the mean of the units' covariances. That suits units that all have the same many
// weights, for which a block of each would be too slow.
#pragma once

#include "dopt/belief/belief.hpp"
#include "dopt/belief/design_score.hpp"

namespace dopt {

class PooledScore final : public PlanScore {
 public:
  PooledScore(const Belief& belief, const Scoring& scoring)
      : belief_(belief),
        covariance_(belief.n_regressors(), belief.n_regressors()),
        score_(scoring.criterion, scoring.weights, scoring.share) {}

  void start(MatrixView committed) override {
    belief_.copy_covariance(covariance_);
    score_.start(covariance_, committed);
  }
  double evaluate(MatrixView planned, MatrixRef gradient) override {
    return score_.evaluate(planned, gradient);
  }
  void second_derivatives(VectorView moves, VectorRef out) const override {
    score_.second_derivatives(moves, out);
  }

 private:
  const Belief& belief_;
  Matrix covariance_;
  DesignScore score_;
};

}  // namespace dopt
