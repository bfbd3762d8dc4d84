// What is believed about the weights A in y = A x + e, with d outputs and m regressors. The loop,
// the strategies and the planner see a belief through this interface alone.
#pragma once

#include <memory>

#include "dopt/belief/plan_score.hpp"
#include "dopt/model/extent.hpp"
#include "dopt/solvers/problem.hpp"

namespace dopt {

// Even const calls share scratch space, so a belief belongs to one thread at a time.
class Belief {
 public:
  virtual ~Belief() = default;
  virtual std::unique_ptr<Belief> clone() const = 0;

  virtual Index n_outputs() const = 0;
  virtual Index n_regressors() const = 0;
  virtual Index n_rows() const = 0;

  // What the log keeps of a row.
  struct Lesson {
    double leverage;  // xᵀPx before it
    double dof;       // of the noise, before it
  };
  // Learns a row after discounting the earlier ones by `keep`, and estimates the row's noise.
  // A call that throws changes nothing.
  virtual Lesson learn(VectorView x, VectorView y, double keep, VectorRef noise) = 0;
  // Whether it can learn a row of which some outputs are not finite.
  virtual bool learns_partial(VectorView y) const = 0;
  // Sees the response r to every step's x, and leaves in r what later regressors are to hold.
  // Where that is NaN, those rows are skipped.
  virtual void impute(VectorView x, VectorRef r) = 0;

  // The mean M.
  virtual void predict(VectorView x, VectorRef out) const = 0;
  virtual void copy_mean_transposed(MatrixRef out) const = 0;
  // Lists the weights that are not zero, by output, if it knows them to fit into `room`. Returns
  // their number, or else -1.
  struct Weight {
    int output;
    int regressor;
    double value;
  };
  virtual Index list_mean(Weight* /*out*/, Index /*room*/) const { return -1; }
  virtual double squared_distance(RowsView weights) const = 0;  // ‖M - A‖²

  // The uncertainty. Output i has noise of variance V[i,i], and weights of covariance V[i,i] P.
  // Where outputs have a P each, P is their mean.
  virtual double noise_variance(Index output) const = 0;
  virtual void copy_noise_covariance(MatrixRef out) const {  // E[V]
    out.setZero();
    for (Index i = 0; i < n_outputs(); ++i) out(i, i) = noise_variance(i);
  }
  virtual double leverage(VectorView x) const = 0;                         // xᵀPx
  virtual void covariance_product(VectorView x, VectorRef out) const = 0;  // P x
  virtual void copy_covariance(MatrixRef out) const = 0;
  virtual double expected_squared_error() const = 0;  // E‖A - M‖²

  // What the row x is worth as a quadratic in its last entries, the stimulus, which are zero in x.
  // Valid until the next call.
  virtual Quadratic quadratic(VectorView x) const = 0;
  // The same for several rows at once.
  virtual std::unique_ptr<PlanScore> plan_score(const Scoring& scoring) const = 0;

  // `restore` expects a belief that was built from the same snapshot's posterior or prior.
  virtual void save(Snapshot& snapshot) const = 0;
  virtual void restore(const Snapshot& snapshot) = 0;

  Extent extent;  // the learner keeps it
};

// Beyond this leverage, a prediction is mostly the prior's.
inline constexpr double kMostLeverage = 10;
// Whether there are clearly more rows than regressors.
bool is_well_known(const Belief& belief);
// Whether a prediction at this leverage rests on the data.
bool can_predict(const Belief& belief, double leverage);

// y = M x and r = g(y), kept finite whatever the estimate.
void predict_response(const Belief& belief, const Model& model, VectorView x, VectorRef y,
                      VectorRef r);

}  // namespace dopt
