// The solvers, on the problems that closed loops pose.
#include <cmath>

#include "dopt/domains/box.hpp"
#include "dopt/domains/sparse.hpp"
#include "dopt/experiment/experiment.hpp"
#include "harness.hpp"

namespace dopt::bench {
namespace {

struct Problem {
  Matrix h;
  Vector b;
  Quadratic quadratic() const { return {h, b}; }
};

// The problems of `count` steps from step `first` on, with 10 tanh units.
std::vector<Problem> closed_loop(std::unique_ptr<Domain> domain, Index first, Index count,
                                 std::uint64_t seed) {
  const Index c = domain->size();
  constexpr Index kUnits = 10;
  Model model;
  model.n_units = kUnits;
  model.n_inputs = c;
  model.nonlinearity = std::make_shared<StandardNonlinearity>(Curve::tanh, kUnits);
  const Index m = model.n_regressors();
  Random random(seed);
  Network network(model, normal_rows(kUnits, m, random) / std::sqrt(m),
                  0.1 * Matrix::Identity(kUnits, kUnits), seed);
  const Posterior prior(Rows::Zero(kUnits, m), Vector::Constant(m, 0.01), Vector::Ones(kUnits),
                        kUnits + 2);
  Effort effort;
  effort.budget = 20'000;
  Experiment experiment(
      Learner(model, prior), std::move(domain),
      std::make_unique<GreedyStrategy>(c, Rule::maximize, 0, Rule::maximize, effort), seed);
  std::vector<Problem> problems;
  for (Index t = 0; t < first + count; ++t) {
    const Quadratic quadratic = experiment.quadratic();
    if (t >= first) problems.push_back({quadratic.h, quadratic.b});
    experiment.step(network);
  }
  return problems;
}

std::vector<Problem> closed_loop(Index c, Index first, Index count, std::uint64_t seed) {
  return closed_loop(std::make_unique<Box>(-Vector::Ones(c), Vector::Ones(c)), first, count, seed);
}

// A minimum in [-1, 1] that is known: b is set so that the gradient there is zero on the free
// channels, and points inwards on the others, which are about half. H is a sum of c + 2 outer
// products whose weights span `condition`.
std::pair<Problem, Vector> planted_minimum(Index c, double condition, Random& random) {
  const Rows roots = normal_rows(c + 2, c, random);
  Problem problem{Matrix::Zero(c, c), Vector(c)};
  for (Index k = 0; k < c + 2; ++k) {
    const double weight = std::pow(condition, -static_cast<double>(k) / static_cast<double>(c + 1));
    for (Index j = 0; j < c; ++j) {
      for (Index i = 0; i < c; ++i) problem.h(i, j) += weight * (roots(k, i) * roots(k, j));
    }
  }
  Vector answer(c);
  for (double& entry : answer) entry = std::clamp(4 * random.uniform() - 2, -1.0, 1.0);
  for (Index i = 0; i < c; ++i) {
    const double slope = std::abs(answer[i]) == 1 ? -answer[i] * random.uniform() : 0;
    problem.b[i] = slope / std::sqrt(condition) - problem.h.col(i).dot(answer);
  }
  return {problem, answer};
}

}  // namespace

void bench_crossover(const Options& options) {
  std::printf("\nEnumeration against the pruned search with its set-up, at t ≥ 5c\n");
  std::printf("%6s %12s %12s %18s\n", "c", "enumeration", "search", "vertices per ns");
  for (Index c = 12; c <= (options.quick ? 14 : 22); ++c) {
    const auto problems = closed_loop(c, 5 * c, 40, 1);
    const Vector ones = Vector::Ones(c);
    const Vector lower = -ones;
    BoxMaximizer enumerating(c, c);
    BoxMaximizer searching(c, 0);
    Solution solution(c);
    const auto solve_all = [&](BoxMaximizer& solver) {
      double total = 0;
      for (const Problem& problem : problems) {
        solver.solve(problem.quadratic(), lower, ones, {}, solution);
        total += solution.value;
      }
      return total;
    };
    require(std::abs(solve_all(enumerating) / solve_all(searching) - 1) < 1e-12,
            "the two exact methods disagree");
    const auto times = race(options.quick ? 1 : 9,
                            {[&] { solve_all(enumerating); }, [&] { solve_all(searching); }});
    std::printf("%6td %12.2f %12.2f %18.1f\n", c, times[0] / 40, times[1] / 40,
                std::exp2(c) * 40 / times[0] / 1000);
  }
}

void bench_search(const Options& options) {
  std::printf("\nThe maximum with default settings: early is t < m, late is t ≥ 5c\n");
  std::printf("%6s %6s %8s %12s %12s %10s %10s %10s\n", "c", "steps", "proved", "median work",
              "most work", "median", "worst", "median gap");
  for (const Index c : {20, 32, 40, 48, 64, 100}) {
    for (const bool late : {false, true}) {
      if (options.quick && (!late || c == 48 || c == 64)) continue;
      const Vector ones = Vector::Ones(c);
      const Vector lower = -ones;
      BoxMaximizer solver(c);
      Solution solution(c);
      std::vector<double> work;
      std::vector<double> times;
      std::vector<double> gaps;
      for (std::uint64_t seed = 1; seed <= (options.quick || !late ? 1U : 5U); ++seed) {
        for (const Problem& problem : closed_loop(c, late ? 5 * c : 0, late ? 40 : c + 10, seed)) {
          times.push_back(
              microseconds([&] { solver.solve(problem.quadratic(), lower, ones, {}, solution); }));
          require(solution.bound >= solution.value, "a bound is below its value");
          work.push_back(static_cast<double>(solver.work()));
          gaps.push_back(solution.gap());
        }
      }
      const double proved = static_cast<double>(std::count(gaps.begin(), gaps.end(), 0.0)) /
                            static_cast<double>(gaps.size());
      std::printf("%6td %6s %7.0f%% %12.0f %12.0f %10.1f %10.1f %9.2f%%\n", c,
                  late ? "late" : "early", 100 * proved, quantile(work, 0.5), quantile(work, 1),
                  quantile(times, 0.5), quantile(times, 1), 100 * quantile(gaps, 0.5));
      if (!late) continue;
      require(c > 40 || proved == 1, "a late step with up to 40 inputs was not proved");
      require(c > 40 || quantile(work, 0.5) < 12 * std::exp2(static_cast<double>(c) / 4),
              "the search visits too many nodes");
      require(quantile(gaps, 0.5) < 0.05, "the median gap is 5 % or more");
    }
  }
}

void bench_minimum(const Options& options) {
  std::printf("\nThe minimum, from zero and from the previous answer\n");
  std::printf("%6s %8s %10s %10s %14s %14s\n", "c", "bounds", "cold", "warm", "cold changes",
              "warm changes");
  for (const Index c : {8, 32, 128}) {
    const auto problems = closed_loop(c, 2 * c, 40, 1);
    for (const double width : {1.0, 0.02}) {
      const Vector upper = Vector::Constant(c, width);
      const Vector lower = -upper;
      BoxMinimizer solver(c);
      Solution solution(c);
      double totals[2] = {};
      double changes[2] = {};
      const auto solve_all = [&](int warm) {
        totals[warm] = changes[warm] = 0;
        for (const Problem& problem : problems) {
          if (warm == 0) solution.u.setZero();
          solver.solve(problem.quadratic(), lower, upper, solution);
          require(solution.optimal, "a minimum was not proved");
          totals[warm] += solution.value;
          changes[warm] += static_cast<double>(solver.iterations()) / 40;
        }
      };
      const auto times =
          race(options.quick ? 1 : 9, {[&] { solve_all(0); }, [&] { solve_all(1); }});
      std::printf("%6td %8g %10.2f %10.2f %14.2f %14.2f\n", c, width, times[0] / 40, times[1] / 40,
                  changes[0], changes[1]);
      require(std::abs(totals[0] / totals[1] - 1) < 1e-10, "cold and warm starts disagree");
      require(std::max(changes[0], changes[1]) < 1 + static_cast<double>(c) / 32,
              "the free set changes too often");
    }
  }
}

void bench_hard_minimum(const Options& options) {
  constexpr int kProblems = 20;
  std::printf("\nThe minimum with about half the bounds active, from zero\n");
  std::printf("%6s %10s %8s %10s %10s %14s\n", "c", "condition", "active", "median", "worst",
              "median changes");
  Random random(1);
  for (const Index c : {8, 32, 128}) {
    for (const double condition : {1e0, 1e3, 1e6}) {
      const Vector upper = Vector::Ones(c);
      const Vector lower = -upper;
      BoxMinimizer solver(c);
      Solution solution(c);
      std::vector<double> times;
      std::vector<double> changes;
      Index active = 0;
      for (int k = 0; k < kProblems; ++k) {
        const auto planted = planted_minimum(c, condition, random);
        const auto solve = [&] {
          solution.u.setZero();
          solver.solve(planted.first.quadratic(), lower, upper, solution);
        };
        times.push_back(race(options.quick ? 1 : 9, {solve})[0]);
        require(solution.optimal && (solution.u - planted.second).norm() < 1e-7,
                "a planted minimum was missed");
        changes.push_back(static_cast<double>(solver.iterations()));
        for (const double entry : solution.u) active += std::abs(entry) == 1 ? 1 : 0;
      }
      std::printf("%6td %10.0e %7td%% %10.1f %10.1f %14.0f\n", c, condition,
                  100 * active / (kProblems * c), quantile(times, 0.5), quantile(times, 1),
                  quantile(changes, 0.5));
      require(quantile(changes, 0.5) < 1.25 * static_cast<double>(c),
              "the free set changes too often");
    }
  }
}

void bench_sparse(const Options& options) {
  constexpr Index kChannels = 500;
  constexpr int kDraws = 100;
  std::printf("\nSparse stimuli on %td channels. The limit is one pass over H\n", kChannels);
  std::printf("%6s %8s %10s %10s %10s %11s %11s %11s\n", "on", "limit", "maximum", "budget 0",
              "its loss", "median gap", "projection", "vertex");
  for (const Index active : {10, 20}) {
    const Vector ones = Vector::Ones(kChannels);
    const auto problems =
        closed_loop(std::make_unique<Sparse>(ones, active), options.quick ? 20 : 1500, 9, 1);
    Sparse domain(ones, active);
    Random random(2);
    const Rows points = normal_rows(kDraws, kChannels, random);
    Effort nothing;
    nothing.budget = 0;
    Solution full(kChannels);
    Solution rough(kChannels);
    Vector u(kChannels);
    std::vector<double> columns[7];
    for (const Problem& problem : problems) {
      double total = 0;
      auto row = race(options.quick ? 1 : 9,
                      {[&] { total = problem.h.sum(); },
                       [&] { domain.maximize(problem.quadratic(), {}, full); },
                       [&] { domain.maximize(problem.quadratic(), nothing, rough); },
                       [&] {
                         for (Index k = 0; k < kDraws; ++k)
                           domain.project_roughly(u = points.row(k));
                       },
                       [&] {
                         for (Index k = 0; k < kDraws; ++k) domain.draw_vertex(random, u);
                       }});
      require(total > 0 && full.u.sum() <= static_cast<double>(active), "too many channels are on");
      require(rough.value <= full.value * (1 + 1e-12) && full.value <= full.bound &&
                  full.bound <= rough.bound * (1 + 1e-12),
              "more effort gave a worse value or bound");
      row.insert(row.end(), {1 - rough.value / full.value, full.gap()});
      for (std::size_t k = 0; k < row.size(); ++k) columns[k].push_back(row[k]);
    }
    const auto median = [&](int k) { return quantile(columns[k], 0.5); };
    std::printf("%6td %8.1f %10.1f %10.1f %9.1f%% %10.1f%% %11.2f %11.2f\n", active, median(0),
                median(1), median(2), 100 * median(5), 100 * median(6), median(3) / kDraws,
                median(4) / kDraws);
  }
}

}  // namespace dopt::bench
