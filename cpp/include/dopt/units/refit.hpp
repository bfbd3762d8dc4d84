// Infers one unit's weights afresh from all the evidence.
// The working set goes through expectation propagation. Each connection outside is judged given
// that set, and joins it next time if it is probable.
#pragma once

#include "dopt/units/evidence.hpp"
#include "dopt/units/expansions.hpp"
#include "dopt/units/propagation.hpp"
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
    double damping;  // the share of each site that is left as it was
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
  GramBlocks gram() { return {gathered_.columns, gathered_.shift, inverse_noise_}; }
  void propagate(const Task& task, Index first);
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
  Vector scales_;  // of the working set's weights
  Propagation propagation_;
};

}  // namespace dopt
