// Which of many lit cells reach a few recorded ones: a sampler for each of those, on shared trials.
// The steps each do a little sampling, and `settle` does it thoroughly.
#pragma once

#include <functional>

#include "dopt/belief/belief.hpp"
#include "dopt/mapping/synapse_sampler.hpp"

namespace dopt {

class SynapticBelief final : public Belief {
 public:
  // `stated` has the prior probability for each target and cell, or NaN where it is to be learned.
  SynapticBelief(const Model& model, RowsView stated);
  SynapticBelief(const Model& model, const Snapshot& snapshot);
  std::unique_ptr<Belief> clone() const override { return std::make_unique<SynapticBelief>(*this); }

  Index n_outputs() const override { return stated_.rows(); }
  Index n_regressors() const override { return stated_.cols() + (has_baseline_ ? 1 : 0); }
  Index n_rows() const override { return trials_.size(); }

  Lesson learn(VectorView x, VectorView y, double keep, VectorRef noise) override;
  bool learns_partial(VectorView y) const override { return y.array().isFinite().any(); }
  void impute(VectorView /*x*/, VectorRef /*r*/) override {}

  void predict(VectorView x, VectorRef out) const override { out.noalias() = mean_ * x; }
  void copy_mean_transposed(MatrixRef out) const override { out = mean_.transpose(); }
  double squared_distance(RowsView weights) const override;

  // P is diagonal: only each weight's own variance is kept.
  double noise_variance(Index output) const override;  // in a trial that lights no input
  double leverage(VectorView x) const override { return x.cwiseAbs2().dot(diagonal_); }
  void covariance_product(VectorView x, VectorRef out) const override;
  void copy_covariance(MatrixRef out) const override { out = diagonal_.asDiagonal(); }
  double expected_squared_error() const override { return variance_.sum(); }
  Quadratic quadratic(VectorView x) const override;
  std::unique_ptr<PlanScore> plan_score(const Scoring& scoring) const override;

  void save(Snapshot& snapshot) const override;
  void restore(const Snapshot& snapshot) override;

  // Averages several chains from cold starts, so that the answer depends on the trials alone.
  // `report` is called after each round of sweeps.
  void settle(const std::function<void()>& report);

  const Trials& trials() const { return trials_; }
  const Rows& stated() const { return stated_; }
  const std::vector<SynapseSampler>& targets() const { return targets_; }
  // Of each weight in A.
  const Rows& mean() const { return mean_; }
  const Rows& variance() const { return variance_; }
  // What the weights' uncertainty and the synapses' variability add to the noise of a response.
  double drive_variance(Index output, VectorView x) const;

 private:
  void transfer(const Transfer& field);
  void sweep(Index target, double share);
  void write_prior(Index target);
  void summarize();

  bool has_baseline_;
  Rows stated_;
  Trials trials_;
  std::vector<SynapseSampler> targets_;
  Random random_{0};
  double credit_ = 0;  // the work that the steps have paid for and not yet had
  Index turn_ = 0;     // the target that is swept next
  bool is_settled_ = false;

  Rows mean_;
  Rows variance_;
  Vector diagonal_;  // of P
  Vector prior_;
  Vector reached_;  // how many targets each cell reaches in the last draws
  mutable Matrix h_;
  mutable Vector b_;
};

}  // namespace dopt
