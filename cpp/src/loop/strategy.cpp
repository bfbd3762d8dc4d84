#include "dopt/loop/strategy.hpp"

#include <cmath>

namespace dopt {
namespace {

constexpr double kTilt = 0.25;  // of a guessed step's b, in H's diagonal times the range

}  // namespace

// Real responses would tilt b by about this much. Without it, a block that is planned before they
// can be predicted is periodic, and leaves most of the dynamics unexcited.
Quadratic GreedyStrategy::tilted(const Situation& situation) {
  Quadratic quadratic = situation.objective.quadratic(situation.learner, situation.domain);
  if (!situation.guessing) return quadratic;
  const auto rows = static_cast<double>(situation.learner.belief().n_rows() + 1);
  const Domain& domain = situation.domain;
  situation.random.fill_normal(tilted_b_);
  tilted_b_.array() *= quadratic.h.diagonal().array() * (domain.upper() - domain.lower()).array();
  tilted_b_ = quadratic.b + kTilt / std::sqrt(rows) * tilted_b_;
  return {quadratic.h, tilted_b_};
}

// Builds H, which would stall the first step.
void GreedyStrategy::prepare(const Learner& learner, const Domain& /*domain*/) {
  if (tau_ == 0 && then_ != Rule::maximize && then_ != Rule::minimize) return;
  learner.belief().quadratic(Vector::Zero(learner.model().n_regressors()));
}

double GreedyStrategy::choose(const Situation& situation, VectorRef u) {
  Domain& domain = situation.domain;
  const Rule rule = situation.learner.steps() < tau_ ? first_ : then_;
  switch (rule) {
    case Rule::maximize:
      domain.maximize(tilted(situation), effort_, solution_);
      break;
    case Rule::minimize:
      solution_.u = situation.previous;
      domain.minimize(situation.objective.quadratic(situation.learner, situation.domain), effort_,
                      solution_);
      break;
    case Rule::zero:
      u.setZero();
      domain.project(u);
      return kNaN;
    case Rule::uniform:
      domain.draw_uniform(situation.random, u);
      return kNaN;
    case Rule::vertex:
      domain.draw_vertex(situation.random, u);
      return kNaN;
  }
  const double gap = situation.objective.conclude(situation.learner, domain, situation.random,
                                                  rule == Rule::maximize ? 1 : -1, solution_);
  u = solution_.u;
  return gap;
}

}  // namespace dopt
