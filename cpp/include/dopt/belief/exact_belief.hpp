// The paper's belief: one exact posterior, whose P all outputs share.
#pragma once

#include "dopt/belief/belief.hpp"
#include "dopt/posterior/covariance_corner.hpp"

namespace dopt {

class ExactBelief : public Belief {
 public:
  ExactBelief(const Model& model, Posterior prior);
  std::unique_ptr<Belief> clone() const override { return std::make_unique<ExactBelief>(*this); }

  Index n_outputs() const final { return posterior_.n_outputs(); }
  Index n_regressors() const final { return posterior_.n_regressors(); }
  Index n_rows() const final { return posterior_.n_rows(); }

  Lesson learn(VectorView x, VectorView y, double keep, VectorRef noise) override;
  bool learns_partial(VectorView /*y*/) const final { return false; }
  void impute(VectorView /*x*/, VectorRef /*r*/) final {}

  void predict(VectorView x, VectorRef out) const final { posterior_.predict(x, out); }
  void copy_mean_transposed(MatrixRef out) const final { posterior_.copy_mean_transposed(out); }
  double squared_distance(RowsView weights) const final {
    return posterior_.squared_distance(weights);
  }

  double noise_variance(Index output) const final;
  void copy_noise_covariance(MatrixRef out) const final;
  double leverage(VectorView x) const final { return posterior_.leverage(x); }
  void covariance_product(VectorView x, VectorRef out) const final {
    posterior_.covariance_product_tail(x, out);
  }
  void copy_covariance(MatrixRef out) const final { posterior_.covariance_corner(out); }
  double expected_squared_error() const final;

  // With x = [z; u]: H = P_uu and b = P_uz z.
  Quadratic quadratic(VectorView x) const final;
  std::unique_ptr<PlanScore> plan_score(const Scoring& scoring) const final;

  const Posterior& posterior() const { return posterior_; }
  // Whether the last row brought a whole new posterior, so that no copy of P can follow it.
  bool was_replaced() const { return replaced_; }

  void save(Snapshot& snapshot) const override;
  void restore(const Snapshot& snapshot) override;

 protected:
  // Swaps the posterior for another of the same rows.
  void replace(Posterior& other);

 private:
  Posterior posterior_;
  bool replaced_ = false;
  mutable CovarianceCorner corner_;
  mutable Vector b_;
};

}  // namespace dopt
