#include "dopt/solvers/kkt_enumeration.hpp"
#include "testing.hpp"

namespace dopt::testing {
namespace {

struct BoxProblem {
  BoxProblem(Index c, Random& random)
      : h(gram(c, random.below(c + 3), random)),
        b(normal(c, 1, random) * static_cast<double>(random.below(3))),
        lower(normal(c, 1, random).cwiseMin(0)),
        upper(lower + normal(c, 1, random).cwiseAbs()) {
    if (random.coin()) upper[0] = lower[0];
  }
  Quadratic quadratic() const { return {h, b}; }

  Matrix h;
  Vector b;
  Vector lower;
  Vector upper;
};

double best_vertex(const BoxProblem& problem) {
  double best = -kInfinity;
  Vector u(problem.b.size());
  for (Index bits = 0; bits < Index{1} << u.size(); ++bits) {
    for (Index i = 0; i < u.size(); ++i)
      u[i] = ((bits >> i) & 1) != 0 ? problem.upper[i] : problem.lower[i];
    best = std::max(best, problem.quadratic().at(u));
  }
  return best;
}

}  // namespace

TEST(enumeration_and_pruned_search_agree_with_each_other_and_with_brute_force) {
  Random random(4);
  for (Index c = 1; c <= 19; ++c) {
    BoxMaximizer enumerating(c, c);
    Solution exact(c);
    SignProblem signs(c);
    PrunedSearch search(c + 1);
    for (int repeat = 0; repeat < 4; ++repeat) {
      const BoxProblem problem(c, random);
      enumerating.solve(problem.quadratic(), problem.lower, problem.upper, {}, exact);
      CHECK(exact.optimal);
      CHECK(c > 11 || near(exact.value, best_vertex(problem)));

      // Poor multipliers and no incumbent: the search alone has to find the optimum.
      signs.assign(problem.quadratic(), problem.lower, problem.upper);
      if (signs.total_weight() == 0) continue;
      Incumbent best(c + 1);
      Meter meter({}, 1 << 30);
      const double bound = search.factor(signs, Vector::Zero(c + 1), meter);
      CHECK(search.run(signs, 1 << 30, meter, best));
      CHECK(best.value <= bound);
      Vector u(c);
      signs.to_vertex(best.signs, problem.lower, problem.upper, u);
      CHECK(near(problem.quadratic().at(u), exact.value));
    }
  }
}

TEST(an_easy_maximum_takes_little_work_at_every_size) {
  Random random(11);
  for (Index c = 17; c <= 34; ++c) {
    const Matrix h = gram(c, 10 * c, random);
    const Vector b = 10 * normal(c, 1, random);
    BoxMaximizer maximizer(c);
    Solution solution(c);
    maximizer.solve({h, b}, -Vector::Ones(c), Vector::Ones(c), {}, solution);
    CHECK(solution.optimal && maximizer.work() < 20'000);
  }
}

TEST(the_active_set_method_agrees_with_kkt_enumeration) {
  Random random(5);
  for (Index c = 1; c <= 6; ++c) {
    BoxMinimizer minimizer(c);
    Solution found(c);  // each answer is the next problem's start
    Solution exact(c);
    for (int repeat = 0; repeat < 40; ++repeat) {
      const BoxProblem problem(c, random);
      minimizer.solve(problem.quadratic(), problem.lower, problem.upper, found);
      minimize_by_kkt_enumeration(problem.quadratic(), problem.lower, problem.upper, exact);
      CHECK(found.optimal);
      CHECK(near(found.value, exact.value));
    }
  }
}

TEST(no_random_point_of_any_domain_beats_a_bound) {
  Random random(6);
  for (const Index c : {1, 2, 9, 20}) {
    for (int kind = 0; kind < kDomainKinds; ++kind) {
      const BoxProblem problem(c, random);
      const auto domain = domain_of_kind(kind, c);
      Solution most(c);
      Solution least(c);
      domain->maximize(problem.quadratic(), {}, most);
      domain->minimize(problem.quadratic(), {}, least);
      Vector u(c);
      for (int draw = 0; draw < 50; ++draw) {
        draw % 2 == 0 ? domain->draw_uniform(random, u) : domain->draw_vertex(random, u);
        const double value = problem.quadratic().at(u);
        CHECK(least.bound - 1e-9 <= value && value <= most.bound + 1e-9);
      }
    }
  }
}

}  // namespace dopt::testing
