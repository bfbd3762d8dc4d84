// Scores plans on a copy of the exact posterior's P that follows its updates.
#pragma once

#include "dopt/belief/design_score.hpp"
#include "dopt/belief/exact_belief.hpp"

namespace dopt {

class ExactScore final : public DesignScore {
 public:
  ExactScore(const ExactBelief& belief, const Scoring& scoring)
      : DesignScore(belief, scoring), exact_(belief), covariance_(size_) {}

  void follow() override {
    if (exact_.was_replaced()) covariance_.discard();
    covariance_.follow(exact_.posterior());
  }
  void save(Snapshot& snapshot) const override { covariance_.save(snapshot, "carried.P"); }
  void restore(const Snapshot& snapshot) override { covariance_.restore(snapshot, "carried.P"); }

 private:
  void copy_covariance(MatrixRef out) override { out = covariance_.get(exact_.posterior()); }

  const ExactBelief& exact_;
  CovarianceCorner covariance_;
};

}  // namespace dopt
