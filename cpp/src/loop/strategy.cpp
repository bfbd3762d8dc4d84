#include "dopt/loop/strategy.hpp"

namespace dopt {

double GreedyStrategy::choose(const Situation& situation, VectorRef u) {
  Domain& domain = situation.domain;
  switch (situation.learner.steps() < tau_ ? first_ : then_) {
    case Rule::maximize:
      domain.maximize(situation.objective.quadratic(situation.learner), effort_, solution_);
      break;
    case Rule::minimize:
      solution_.u = situation.previous;
      domain.minimize(situation.objective.quadratic(situation.learner), effort_, solution_);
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
  u = solution_.u;
  return solution_.gap();
}

}  // namespace dopt
