// What the user wants to know: some response of the network. To first order in the weights' error,
// its expected squared error is tr(W P), with a matrix W that follows the estimate.
#pragma once

#include <memory>

#include "dopt/base/allowance.hpp"
#include "dopt/belief/belief.hpp"
#include "dopt/domains/domain.hpp"
#include "dopt/model/dynamics.hpp"

namespace dopt {

// All that W depends on.
struct PointEstimate {
  explicit PointEstimate(const Model& model);

  Matrix weights;  // Mᵀ
  Matrix noise;    // V
  Matrix probes;   // the steps of the inputs that are judged, one a column, if the goal has any
  // Whether each input's response counts as for a move of half its range, and each unit's error
  // relative to its response, so that a design does not depend on the units of measurement.
  bool is_relative = false;
  Extent extent;
};

class Goal {
 public:
  virtual ~Goal() = default;
  virtual std::unique_ptr<Goal> clone() const = 0;

  // Called once, with the stimuli that the rig can deliver.
  virtual void spread_over(const Domain& domain);
  // The steps over which the response plays out.
  virtual Index span() const = 0;
  // For how many steps a design is to hold each stimulus.
  virtual Index hold() const { return 1; }
  // The squared difference between the responses of two networks, each given as Mᵀ.
  virtual double distance(MatrixView weights, MatrixView other) = 0;

  // Computes W in slices, of `work()` operations in all, from `estimate()`.
  virtual void take_estimate(const Belief& belief);
  PointEstimate& estimate() { return estimate_; }
  const PointEstimate& estimate() const { return estimate_; }
  void start();
  bool advance(Allowance& allowance);
  double work() const;
  // W, or in a model with features a lower triangle L with W = L Lᵀ, which keeps more digits.
  const Matrix& matrix() const { return matrix_; }
  bool gives_root() const { return dynamics_.has_features(); }

 protected:
  explicit Goal(const Model& model);

  // Slices first add each unit's squared response to `energies_`. Then they add to `matrix_` a
  // matrix that makes W with its transpose, or rotate a column into L.
  virtual Index slices() const = 0;
  virtual Index cost_of(Index slice) const = 0;
  virtual void run(Index slice) = 0;

  void check_span(Index steps) const;
  double move(Index input) const { return (estimate_.is_relative ? half_ranges_ : chosen_)[input]; }
  // What a unit's error is multiplied by, given how many values its energy sums.
  double importance(Index unit, double values) const;

  Model model_;
  Dynamics dynamics_;
  PointEstimate estimate_;
  Vector half_ranges_;
  Vector chosen_;      // 1, or 0 for an input that is only measured
  Matrix noise_root_;  // in its lower triangle
  Vector energies_;
  Matrix matrix_;

 private:
  Index slice_ = 0;
};

}  // namespace dopt
