// What the guard made of the stimuli of a plan, kept until their responses are told.
#pragma once

#include "dopt/base/snapshot.hpp"
#include "dopt/domains/domain.hpp"

namespace dopt {

// What the guard made of a stimulus. The values are part of the file format.
enum class Verdict { unchanged = 0, changed = 1, none_safe = 2 };

class PlannedBlock {
 public:
  explicit PlannedBlock(const Domain& domain);

  // A row for each step: the stimulus, its Verdict, and the guard's lost unit after it.
  void assign(RowsView rows);
  void discard() { next_ = rows_.rows(); }

  struct Step {
    bool was_played = false;
    Verdict verdict = Verdict::unchanged;
    Index lost_unit = -1;
  };
  // Moves on by one step, at which the plant got this stimulus.
  Step take(VectorView stimulus);

  void save(Snapshot& snapshot) const;
  void restore(const Snapshot& snapshot);

 private:
  Vector rounding_;  // by which a rig may miss a stimulus and still have played it
  Rows rows_;
  Index next_ = 0;
};

}  // namespace dopt
