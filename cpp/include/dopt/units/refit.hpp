// Infers one unit's weights afresh from all the evidence.
//
// In the working set this is expectation propagation (Seeger 2008): each connection in turn gets
// its exact posterior given the others' Gaussian stand-ins, and a new stand-in from that. Each
// connection outside is judged given the working set, and joins it next time if it is probable.
#pragma once

#include "dopt/units/evidence.hpp"
#include "dopt/units/expansions.hpp"
#include "dopt/units/unit.hpp"
#include "dopt/units/wiring.hpp"

namespace dopt {

class Refit {
 public:
  static constexpr Index kSmallestSet = 24;  // regressors, however improbable

  Refit(const Model& model, Index capacity);

  struct Task {
    Index index;  // of the unit
    const Evidence& evidence;
    Wiring& wiring;
    double damping;  // the share of each stand-in that is left as it was
  };
  // Returns the largest change of a probability, or of a weight in its standard deviations.
  // If rounding spoils the answer, the unit stays as it was.
  // Expansions that are given must be about the unit's mean, and take the place of the kept rows.
  double run(const Task& task, Unit& unit, Expansions* expansions = nullptr);
  // The same in slices: it goes over the kept rows while the allowance lasts, and returns whether
  // the refit is done. Until then it must be given the same unit and wiring.
  bool advance(const Task& task, Unit& unit, Allowance& allowance);
  void abandon() { gathered_.next_row = Gathered::kNoPass; }

  void save(Snapshot& snapshot, const Evidence& evidence) const;
  void restore(const Snapshot& snapshot, const Evidence& evidence);

 private:
  void prepare(const Task& task, const Unit& unit);
  double infer(const Task& task, Unit& unit);
  void choose_set(const Task& task, const Unit& unit);
  void enlist(const Task& task, const Unit& unit, Index source);
  void describe(const Task& task, Index source);
  void solve();
  void propagate(const Task& task, Index first);
  void move_marginal(Index first, Index lags);
  void judge_outside(const Task& task);
  void estimate_noise(const Task& task);
  double commit(const Task& task, Unit& unit);

  Model model_;
  Unit next_;
  Gathered gathered_;
  Connection connection_;
  double inverse_noise_ = 1;
  Indices ranking_;
  Vector priority_;  // by source
  Indices places_;   // by source: where it starts in the old working set, or -1
  Vector before_;    // the weights, over all regressors
  Vector after_;
  Matrix factor_;  // L, with L Lᵀ = Σ⁻¹
  Matrix root_;    // L⁻ᵀ
  Matrix reach_;   // Σ[:, connection] times the inverse of the connection's own block
  Matrix block_;
  Matrix inverse_;
  Vector least_;
  Vector target_;
  Vector work_;
};

}  // namespace dopt
