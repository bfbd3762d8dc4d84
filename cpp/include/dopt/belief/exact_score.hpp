// Scores plans on a dense copy of the exact posterior's P.
#pragma once

#include "dopt/belief/design_score.hpp"
#include "dopt/belief/exact_belief.hpp"

namespace dopt {

class ExactScore final : public PlanScore {
 public:
  ExactScore(const ExactBelief& belief, const Scoring& scoring)
      : belief_(belief),
        covariance_(belief.n_regressors()),
        score_(scoring.criterion, scoring.weights, scoring.share) {}

  void start(MatrixView committed) override {
    score_.start(covariance_.get(belief_.posterior()), committed);
  }
  double evaluate(MatrixView planned, MatrixRef gradient) override {
    return score_.evaluate(planned, gradient);
  }
  void second_derivatives(VectorView moves, VectorRef out) const override {
    score_.second_derivatives(moves, out);
  }
  void follow() override {
    if (belief_.was_replaced()) covariance_.discard();
    covariance_.follow(belief_.posterior());
  }

  void save(Snapshot& snapshot) const override { covariance_.save(snapshot, "carried.P"); }
  void restore(const Snapshot& snapshot) override { covariance_.restore(snapshot, "carried.P"); }

 private:
  const ExactBelief& belief_;
  CovarianceCorner covariance_;
  DesignScore score_;
};

}  // namespace dopt
