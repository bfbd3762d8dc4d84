#include "dopt/loop/hedged.hpp"

#include <algorithm>
#include <utility>

#include "dopt/base/checks.hpp"

namespace dopt {

// On distorted circuits design still wins up to the first of these, and loses from the second on.
double Hedged::random_share(double lack_of_fit) {
  constexpr double kHarmless = 0.015;
  constexpr double kHarmful = 0.035;
  return std::clamp((lack_of_fit - kHarmless) / (kHarmful - kHarmless), 0.0, 1.0);
}

Hedged::Hedged(std::unique_ptr<Strategy> design) : design_(std::move(design)) {
  if (!design_) fail("there must be a design to hedge");
}

double Hedged::choose(const Situation& situation, VectorRef u) {
  if (has_news_) share_ = random_share(situation.learner.belief().lack_of_fit());
  has_news_ = false;
  if (share_ == 0 || situation.random.uniform() >= share_) return design_->choose(situation, u);
  situation.domain.draw_vertex(situation.random, u);
  return kNaN;
}

void Hedged::observe(const Domain& domain, VectorView stimulus, Status status) {
  design_->observe(domain, stimulus, status);
  has_news_ = true;
}

}  // namespace dopt
