// Random stimuli in place of designed ones, where design would mislead itself.
#pragma once

#include "dopt/loop/strategy.hpp"

namespace dopt {

// The design, wrapped for each of its hazards that can arise under this belief.
std::unique_ptr<Strategy> with_exploration(std::unique_ptr<Strategy> design, const Belief& belief,
                                           std::uint64_t seed);

}  // namespace dopt
