// A belief for each unit, which sparse wiring, counts and missing values need.
//
// Every row updates each unit's Gaussian by rank one. A few units a step are also refitted from
// all the evidence, in turn and within a fixed amount of work.
#pragma once

#include <functional>
#include <vector>

#include "dopt/belief/belief.hpp"
#include "dopt/units/lack_of_fit.hpp"
#include "dopt/units/refit.hpp"
#include "dopt/units/shared_innovations.hpp"
#include "dopt/units/unit_quadratic.hpp"

namespace dopt {

class UnitBelief final : public Belief {
 public:
  UnitBelief(const Model& model, Wiring wiring, Evidence evidence);
  UnitBelief(const Model& model, const Wiring& wiring);
  // For counts: each unit's weights are N(M, P) at first.
  UnitBelief(const Model& model, const Posterior& prior);
  UnitBelief(const Model& model, const Snapshot& snapshot);
  std::unique_ptr<Belief> clone() const override { return std::make_unique<UnitBelief>(*this); }

  Index n_outputs() const override { return model_.n_units; }
  Index n_regressors() const override { return model_.n_regressors(); }
  Index n_rows() const override { return n_rows_; }

  Lesson learn(VectorView x, VectorView y, double keep, VectorRef noise) override;
  bool learns_partial(VectorView y) const override { return y.array().isFinite().any(); }
  void impute(VectorView x, VectorRef r) override;

  enum class Learning {
    online,
    deferred,  // refits only whenever the rows have grown by half, and then all units at once
    batch,     // only adds to the evidence, so the estimate and the lessons mean nothing
  };
  void set_learning(Learning learning) { learning_ = learning; }  // until it settles
  // After a batch has settled: measures presence and lack of fit on its last rows.
  void review(RowsView x, RowsView y);

  // Refits all units until nothing changes, so that the answer no longer depends on the order of
  // the rows. Returns whether it got there. `report` is called often, with the refits just done.
  // `spread`, if given, takes a damping and does one round by the two functions below.
  using Report = std::function<void(Index)>;
  bool settle(const Report& report = {}, const std::function<double(double)>& spread = {});
  // Refits copies of some units. Several threads may do so at once.
  Snapshot refitted(Index first, Index count, double damping, const Report& report = {}) const;
  double adopt(Index first, Index count, const Snapshot& refitted);  // returns their change

  // For counts the drive is held below that of a few times the largest count so far.
  void predict(VectorView x, VectorRef out) const override;
  void copy_mean_transposed(MatrixRef out) const override;
  Index list_mean(Weight* out, Index room) const override;
  double squared_distance(RowsView weights) const override;

  double noise_variance(Index output) const override { return unit(output).noise; }
  double leverage(VectorView x) const override;
  void covariance_product(VectorView x, VectorRef out) const override;
  void copy_covariance(MatrixRef out) const override;
  double expected_squared_error() const override;
  // The share of the noise's variance that is really curvature.
  double lack_of_fit() const { return lack_of_fit_.share(); }
  bool is_curved() const;
  // Whether something that the units share would pass for edges.
  bool is_confounded() const;
  // The variance of one unit's drive.
  double drive_variance(Index output, VectorView x) const;

  // xᵀPx, and the same for the responses that x is expected to put into the next row.
  Quadratic quadratic(VectorView x) const override { return quadratic_.of(*this, x); }
  std::unique_ptr<PlanScore> plan_score(const Scoring& scoring) const override;

  const Model& model() const { return model_; }
  const Unit& unit(Index i) const { return units_[static_cast<std::size_t>(i)]; }
  const Wiring& wiring() const { return wiring_; }
  const Evidence& evidence() const { return evidence_; }
  Index capacity() const { return capacity_; }
  double ceiling(Index output) const { return model_.likelihood->ceiling(highest_[output]); }

  void save(Snapshot& snapshot) const override;
  void restore(const Snapshot& snapshot) override;

 private:
  void note_presence(Index i, double y);
  double learn_unit(Index i, VectorView x, double y, double& noise);
  void note_innovation(Index i, VectorView x, double y, double predicted, double variance);
  Refit::Task next_task();
  void pass_turn();
  void start_from_levels();
  void refit_some();
  double refit_cost(Index size) const;
  // Calls visit(j, k, term) for the terms that add up to P[j,k], for j from `first` on.
  template <class Visit>
  void pool_covariances(Index first, Visit visit) const;

  Model model_;
  Wiring wiring_;
  Evidence evidence_;
  Index capacity_;
  std::vector<Unit> units_;
  Refit refit_;
  LackOfFit lack_of_fit_;
  SharedInnovations shared_innovations_;
  Index n_rows_ = 0;
  Index turn_ = 0;     // the unit to refit next
  double credit_ = 0;  // multiply-adds that refits may still spend
  double allowance_;   // what a step adds to that
  Learning learning_ = Learning::online;
  Index last_round_ = 0;  // n_rows_ at the last deferred refit
  Vector lowest_;         // of each unit's responses; above highest_ until one is seen
  Vector highest_;
  Vector blank_;  // by regressor: 1 while it has only held zeros in place of an unseen unit

  Vector squares_;
  mutable Vector chosen_;
  mutable Vector gain_;
  mutable Vector drives_;
  mutable Vector responses_;
  mutable Vector pooled_;
  mutable UnitQuadratic quadratic_;
};

}  // namespace dopt
