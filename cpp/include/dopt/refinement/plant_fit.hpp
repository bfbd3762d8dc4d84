// Maximum likelihood for one structure, by variable projection and Levenberg-Marquardt.
//
// The weights, the offset and the initial states enter linearly, and are solved for at every θ.
#pragma once

#include <functional>

#include "dopt/refinement/initial_states.hpp"
#include "dopt/refinement/term.hpp"
#include "dopt/refinement/whitener.hpp"

namespace dopt {

using Whiteners = std::vector<std::shared_ptr<const Whitener>>;

// The linear part of one output's fit.
struct OutputFit {
  // Whitened, less what initial states explain.
  Rows cleaned(RowsView signals) const;

  std::shared_ptr<const Whitener> whitener;
  InitialStates initial;
  Rows columns;  // cleaned: the terms', then any offset, then an integrator's ramp
  Matrix root;   // of their products
  Vector weights;
  Rows states;       // the weights of the free responses, (poles, trials)
  Vector residuals;  // the noise, where it was read
  Vector innovations;
  double freedom = 1;
  double variance = kInfinity;
};

class PlantFit {
 public:
  static constexpr double kSlowShare =
      1. / 3;  // of a trial. A longer lag τ costs (2 ln(τ / that))²

  PlantFit(SharedRecord record, Terms terms, const Whiteners& whiteners);

  // To other θ, and to other noises if their numbers follow.
  PlantFit moved(VectorView to) const;
  Vector numbers(bool with_noise) const;
  Vector strides(bool with_noise) const;

  // How output i's innovations fall with θ, and then with its noise's numbers.
  Rows jacobian(Index i, bool with_noise) const;

  // Half the misfit's Gauss-Newton Hessian, as a lower triangle, and its downhill gradient. A term
  // whose numbers are all held is left out.
  struct NormalEquations {
    Matrix hessian;
    Vector downhill;
  };
  NormalEquations normal_equations(bool with_noise, const std::vector<Index>& held) const;

  double misfit() const { return misfit_; }  // -2 ln p, less a constant
  Index n_weights() const { return n_weights_; }
  Index n_poles() const { return static_cast<Index>(poles_.size()); }
  const OutputFit& output(Index i) const;

 private:
  OutputFit fit_output(Index i, const Rows& columns,
                       std::shared_ptr<const Whitener> whitener) const;
  Rows slopes_of(const OutputFit& output, const std::vector<bool>& moving, bool with_noise) const;
  void add_state_slopes(const OutputFit& output, const Term& term, Index first, double* out) const;
  void add_pole_priors(NormalEquations& equations) const;
  double slowness(Complex pole) const;
  double growth_cost(Complex pole) const;

  SharedRecord record_;
  Terms terms_;
  Index n_numbers_ = 0;
  Index n_weights_ = 0;
  std::vector<Complex> poles_;
  Rows free_;
  std::vector<OutputFit> outputs_;
  double misfit_ = 0;
};

struct Descent {
  Rows bounds;  // of θ, and of any noises that are to improve too
  std::vector<Index> held;
  Index steps;
  double rival;  // it gives up once it is not on course to come near this misfit
};

// `poll` is called now and then, and may throw.
PlantFit descend(PlantFit fit, const Descent& descent, const std::function<void()>& poll);

}  // namespace dopt
