// Scores plans on a dense copy of any belief's P.
#pragma once

#include "dopt/belief/belief.hpp"
#include "dopt/belief/planned_covariance.hpp"
#include "dopt/domains/domain.hpp"
#include "dopt/model/standardizer.hpp"

namespace dopt {

class DesignScore : public PlanScore {
 public:
  DesignScore(const Belief& belief, const Scoring& scoring);

  // From now on P and the weights are those of the terms in channels that span [-1, 1]: the
  // inputs over the domain, and all else over the belief's extent.
  void standardize(const Model& model, const Domain& domain);

  void start(MatrixView committed) final;
  double evaluate(MatrixView planned, MatrixRef gradient) final;
  void second_derivatives(VectorView moves, VectorRef out) const final;

 protected:
  virtual void copy_covariance(MatrixRef out) { belief_.copy_covariance(out); }
  // Called by `start` with the basis in which the dense weights are wanted.
  virtual void change_basis(const Standardizer& /*basis*/) {}

  const Belief& belief_;
  Index size_;
  // If set, the score is the drop in tr(W P) for this W, in place of the diagonal weights.
  std::optional<PlannedCovariance> dense_weights_;
  bool is_in_basis_ = false;  // whether they are still those of the last `change_basis`

 private:
  struct Basis {
    Standardizer standardizer;
    Vector is_input;  // 1 where the domain gives the offset and the scale, and else 0
    Vector offsets;
    Vector scales;
  };

  void start_standardized(Basis& basis);
  Index take_rows(MatrixView rows, Index first);

  std::optional<Basis> basis_;
  Criterion criterion_;
  Vector weights_;
  double share_;
  bool has_nuisance_;
  PlannedCovariance start_;
  PlannedCovariance end_;
  // P given the weights of interest; what it loses is information about the others alone.
  PlannedCovariance nuisance_start_;
  PlannedCovariance nuisance_end_;
  Vector variances_;  // P's diagonal, before any row
  PlannedCovariance::Block rows_;
  mutable PlannedCovariance::Block products_;
};

}  // namespace dopt
