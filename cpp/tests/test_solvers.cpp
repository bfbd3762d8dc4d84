#include <algorithm>
#include <vector>

#include "dopt/solvers/kkt_enumeration.hpp"
#include "dopt/solvers/largest.hpp"
#include "testing.hpp"

namespace dopt::testing {
namespace {

struct BoxProblem {
  BoxProblem(Index c, Random& random)
      : h(gram(c, random.below(c + 3), random)),
        b(normal(c, 1, random)),
        lower(normal(c, 1, random).cwiseMin(0)),
        upper(lower + normal(c, 1, random).cwiseAbs()) {
    b *= static_cast<double>(random.below(3));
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

TEST(the_largest_values_are_those_that_sorting_finds) {
  Random random(12);
  for (Index size = 1; size <= 70; ++size) {
    const Vector values = (normal(size, 1, random) * static_cast<double>(size % 9)).array().round();
    std::vector<double> sorted(values.begin(), values.end());
    std::sort(sorted.rbegin(), sorted.rend());
    Vector scratch(size);
    for (Index count = 1; count <= size; ++count) {
      CHECK(gather_largest(values, count, scratch) == sorted[count - 1]);
      CHECK(std::is_permutation(scratch.data(), scratch.data() + count, sorted.data()));
    }
  }
}

TEST(a_sparse_maximum_and_its_bound_hold_against_every_triple) {
  Random random(13);
  for (const Index c : {3, 17, 70}) {
    for (const Index rank : {1, 5, 100}) {
      const Matrix h = gram(c, rank, random);
      const Vector b = normal(c, 1, random) * static_cast<double>(rank);
      const Vector upper = (normal(c, 1, random).array() + 1).max(0.0).min(1.0);
      double best = 0;
      for (Index code = 0; code < c * c * c; ++code) {
        Vector u = Vector::Zero(c);
        for (const Index i : {code % c, code / c % c, code / c / c}) u[i] = upper[i];
        best = std::max(best, Quadratic{h, b}.at(u));
      }
      Sparse domain(upper, 3);
      Solution found(c);
      for (const std::int64_t budget : {0, 1, 300, 3000, 1 << 24}) {
        Effort effort;
        effort.budget = budget;
        domain.maximize({h, b}, effort, found);
        CHECK((found.u.array() != 0).count() <= 3);
        CHECK(found.value <= best + 1e-9 && best <= found.bound + 1e-9);
      }
      CHECK(found.optimal);
    }
  }
}

TEST(a_sparse_projection_keeps_the_nearest_channels_and_the_first_of_equals) {
  Vector upper = Vector::Ones(6);
  upper[1] = 0.1;
  Vector u(6);
  u << -3, 1, 0.5, 2, 0.5, 0.5;
  Sparse(upper, 3).project(u);
  CHECK(u == (Vector(6) << 0, 0, 0.5, 1, 0.5, 0).finished());
}

TEST(sparse_draws_favour_no_usable_channel) {
  Random random(15);
  for (const Index c : {21, 201}) {
    Vector upper = Vector::Ones(c);
    upper[7] = 0;
    Sparse domain(upper, 5);
    Vector u(c);
    Vector counts = Vector::Zero(c);
    for (Index draw = 0; draw < 80 * (c - 1); ++draw) {
      domain.draw_uniform(random, u);
      CHECK((u.array() != 0).count() == 5);
      for (Index i = 0; i < c; ++i) counts[i] += u[i] != 0 ? 1 : 0;
    }
    for (Index i = 0; i < c; ++i) CHECK(std::abs(counts[i] - 400 * upper[i]) < 5 * 20);
  }
}

TEST(a_box_maximum_at_an_obvious_vertex_is_proved) {
  for (const Index c : {1, 4, 20, 200}) {
    const Vector ones = Vector::Ones(c);
    const Matrix h = Matrix::Identity(c, c);
    Solution found(c);
    BoxMaximizer(c).solve({h, ones}, -ones, ones, {}, found);
    CHECK(found.optimal && found.bound == static_cast<double>(3 * c));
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
