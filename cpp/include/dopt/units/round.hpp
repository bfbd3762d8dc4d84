// Refits a range of units once each, with all the time that this takes. The units do not depend on
// each other, so ranges can be spread over workers.
#pragma once

#include <functional>

#include "dopt/units/refit.hpp"

namespace dopt {

struct Round {
  // Under a flat wiring there is nothing to learn between rounds, so a round that is `thorough`
  // refits each unit until it changes by less than this.
  static constexpr double kFlatTolerance = 1e-7;

  const Evidence& evidence;
  Wiring& wiring;  // gets the tallies
  double damping;
  bool thorough;
  std::function<void(Index)> report;  // called often, with the number of refits just done

  // `units` starts with the unit `first`. Returns the largest change, as Refit::run does.
  double run(Refit& refit, Index first, Index count, Unit* units) const;
};

}  // namespace dopt
