#include "dopt/loop/slow_readings.hpp"

#include <algorithm>
#include <cmath>

namespace dopt {
namespace {

// Without a learned row for so many steps and gaps, the gaps are the rule and no outage.
constexpr Index kStepsToTell = 40;
constexpr Index kGapsToTell = 4;
constexpr double kOverdue = 2;  // usual waits, after which a reading is no longer held

}  // namespace

SlowReadings::SlowReadings(Index n_units)
    : latest_(Vector::Zero(n_units)), waits_(latest_), usual_waits_(latest_), held_(latest_) {}

const Vector& SlowReadings::held(VectorView response) {
  held_ = response;
  for (Index i = 0; i < std::min(held_.size(), waits_.size()); ++i) {
    if (std::isnan(held_[i]) && waits_[i] < kOverdue * usual_waits_[i]) held_[i] = latest_[i];
  }
  return held_;
}

void SlowReadings::observe(VectorView response, bool was_learned) {
  if (was_learned && !are_held_) {
    if (unlearned_ > 0) waits_.setZero();
    unlearned_ = gaps_ = 0;
    return;
  }
  bool ends_gap = false;
  for (Index i = 0; i < response.size(); ++i) {
    if (std::isnan(response[i])) {
      waits_[i] += 1;
      continue;
    }
    ends_gap = ends_gap || waits_[i] > 0;
    // An outage raises it only so far, and it then falls back.
    const double usual = usual_waits_[i];
    const double wait = usual > 0 ? std::min(waits_[i], kOverdue * usual) : waits_[i];
    if (are_held_ && wait > 0) usual_waits_[i] = std::max(wait, (usual + wait) / 2);
    latest_[i] = response[i];
    waits_[i] = 0;
  }
  gaps_ += ends_gap ? 1 : 0;
  are_held_ = are_held_ || (++unlearned_ >= kStepsToTell && gaps_ >= kGapsToTell);
}

void SlowReadings::transfer(const Transfer& field) {
  if (!field.has("slow.held")) return;  // since format version 4
  field("slow.held", are_held_);
  field("slow.unlearned", unlearned_);
  field("slow.gaps", gaps_);
  field("slow.latest", latest_);
  field("slow.waits", waits_);
  field("slow.usual_waits", usual_waits_);
}

}  // namespace dopt
