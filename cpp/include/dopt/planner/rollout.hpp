// The regressors that a plan would produce under the posterior mean, without noise, and the
// gradient of any function of them with respect to the plan.
#pragma once

#include <optional>

#include "dopt/loop/chance_constraints.hpp"
#include "dopt/loop/controller.hpp"
#include "dopt/loop/learner.hpp"
#include "dopt/planner/large_mean.hpp"

namespace dopt {

// Plans have one stimulus a column, and regressors one padded x a column.
class Rollout {
 public:
  // With features, responses keep within `margin` of the belief's extent, unless they have limits.
  Rollout(const Model& model, Index horizon, double margin = Extent::kForecastMargin);

  // `first` is the regressor that the plan's first stimulus enters, and `amplitude` bounds |u|.
  // A controller adds its output to each stimulus, and constraints have the violation measured.
  void start(const Belief& belief, VectorView first, VectorView amplitude,
             const Controller* controller = nullptr,
             const ChanceConstraints* constraints = nullptr);
  // How far input `channel` can move before it alone takes a unit across half its responsive range.
  double safe_move(Index channel) const;
  // `kick`, if any, is added to the first drive.
  const Matrix& run(MatrixView plan, const Vector* kick = nullptr);
  // The plan is one stimulus, and then another that is held.
  const Matrix& run_held(VectorView first, VectorView then, Index steps);
  // What that kick adds to the drives of the last such plan.
  Eigen::Block<Matrix> impulse_response(const Vector& kick);
  // Of the last run: the sum of the squared depths by which units are in saturation.
  double saturation() const { return saturation_; }
  // The same for the depths beyond the constraints, and the drives, which only those complete.
  double violation() const { return violation_; }
  auto drives() const { return drives_.topRows(model_.n_units); }

  // Given ∂f/∂x for each regressor of the last run (which it overwrites), writes the gradient of
  // f less the penalised saturation and violation.
  struct Penalties {
    double saturation = 0;
    double violation = 0;
  };
  void backpropagate(Matrix& by_regressor, Penalties penalties, MatrixRef by_stimulus);

 private:
  // Whether a regressor's inputs or features wait for the step before.
  bool is_sequential() const { return controller_ != nullptr || dynamics_.has_features(); }
  void place_stimulus(MatrixView plan, Index h);
  void collect_by_stimulus(Matrix& by_regressor, Index h, MatrixRef by_stimulus) const;
  void measure_depths();

  Model model_;
  Dynamics dynamics_;
  double margin_;
  const Controller* controller_ = nullptr;
  const ChanceConstraints* constraints_ = nullptr;
  std::optional<LargeMean> large_;
  Matrix weights_;     // a small M, padded; else empty
  Matrix transposed_;  // Mᵀ, padded
  Matrix regressors_;
  Matrix drives_;  // y
  Matrix held_plan_;
  Matrix undisturbed_;  // its drives, while a kick has taken their place
  Matrix impulse_;
  bool is_kicked_ = false;
  Matrix responses_;
  Matrix depths_;
  Matrix violations_;
  Vector responsive_low_;
  Vector responsive_high_;
  Vector inverse_width_;
  Matrix by_drive_;
  Vector strongest_;  // each regressor's largest weight, in widths of a responsive range
  Vector per_regressor_;
  Matrix slopes_;  // of the features
  Vector lowest_;  // r stays within these, so that an unstable estimate stays finite
  Vector highest_;
  bool saturates_ = false;
  double saturation_ = 0;
  double violation_ = 0;
  Index horizon_ = 0;
};

}  // namespace dopt
