// Random stimuli in place of a share of the designed ones, where design would mislead itself.
#pragma once

#include "dopt/loop/strategy.hpp"

namespace dopt {

// The design, wrapped for each of its hazards that can arise under this belief.
std::unique_ptr<Strategy> with_exploration(std::unique_ptr<Strategy> design, const Belief& belief);

// The share of random stimuli at this UnitBelief::lack_of_fit.
double hedged_share(double lack_of_fit);

}  // namespace dopt
