// Counts every allocation: Eigen's through the linker's --wrap, and the standard library's
// through operator new. Eigen's own guard would miss the latter, and is off in release builds.
#include <cstdlib>
#include <new>
#include <vector>

#include "dopt/goals/band_goal.hpp"
#include "dopt/goals/free_run_goal.hpp"
#include "dopt/goals/set_point_goal.hpp"
#include "dopt/goals/time_goal.hpp"
#include "dopt/tuning/tuned_belief.hpp"
#include "dopt/units/unit_belief.hpp"
#include "testing.hpp"

namespace {
volatile std::size_t allocations = 0;  // the compiler assumes that malloc changes no variable
}

// NOLINTBEGIN(bugprone-reserved-identifier): the linker fixes these names
extern "C" {
void* __real_malloc(std::size_t size);
void* __real_calloc(std::size_t count, std::size_t size);
void* __real_realloc(void* old, std::size_t size);

void* __wrap_malloc(std::size_t size) {
  ++allocations;
  return __real_malloc(size);
}
void* __wrap_calloc(std::size_t count, std::size_t size) {
  ++allocations;
  return __real_calloc(count, size);
}
void* __wrap_realloc(void* old, std::size_t size) {
  ++allocations;
  return __real_realloc(old, size);
}
}
// NOLINTEND(bugprone-reserved-identifier)

[[gnu::noinline]] void* operator new(std::size_t size) {
  if (void* memory = std::malloc(size + 1)) return memory;
  throw std::bad_alloc();
}
[[gnu::noinline]] void operator delete(void* memory) noexcept { std::free(memory); }
[[gnu::noinline]] void operator delete(void* memory, std::size_t /*size*/) noexcept {
  std::free(memory);
}

namespace dopt::testing {
namespace {

template <class Work>
bool allocates(Work&& work) {
  const std::size_t before = allocations;
  work();
  return allocations != before;
}

}  // namespace

// Counts keep their rows, in blocks of which the first lasts for these steps.
TEST(no_step_of_a_belief_for_each_unit_allocates) {
  Random random(12);
  for (const Curve curve : {Curve::tanh, Curve::softplus}) {
    for (const bool plans : {false, true}) {
      Model model = lagged_model(20, 20, curve);
      if (curve == Curve::softplus) model.likelihood = Likelihood::poisson;
      std::unique_ptr<Strategy> strategy = std::make_unique<GreedyStrategy>(20, Rule::maximize);
      if (plans) strategy = std::make_unique<LookAhead>(model, LookAheadOptions{});
      auto prior = std::make_unique<UnitBelief>(model, Wiring::unknown(model));
      Experiment experiment(Learner(model, std::move(prior), 1, 3), domain_of_kind(2, 20),
                            std::move(strategy), 1);
      Network network = network_for(model, random);
      CHECK(!allocates([&] {
        for (int t = 0; t < 40; ++t) experiment.step(network);
      }));
    }
  }
}

TEST(deliberate_allocations_are_caught) {
  const Model model = lagged_model(2, 2);
  const Posterior posterior = prior_for(model);
  std::vector<double> kept;
  CHECK(allocates([&] { kept.push_back(1); }));
  CHECK(allocates([&] { kept[0] = posterior.mean().sum(); }));
  CHECK(!allocates([&] { kept[0] = posterior.dof(); }));
}

TEST(no_step_allocates_while_it_tunes_aims_and_guards) {
  Random random(11);
  const Model model = lagged_model(3, 2, Curve::identity);
  const std::shared_ptr<Goal> goals[] = {std::make_shared<TimeGoal>(model, 20),
                                         std::make_shared<SetPointGoal>(model, 20),
                                         std::make_shared<BandGoal>(model, 0.1, 0.2)};
  for (const auto& goal : goals) {
    LookAheadOptions options;
    options.goal = goal;
    Experiment experiment(Learner(model, std::make_unique<TunedBelief>(model), 1, 3),
                          domain_of_kind(0, 2), std::make_unique<LookAhead>(model, options), 1);
    experiment.keep_within({-Vector::Ones(3), Vector::Ones(3), 0.01, 0.1}, 3);
    experiment.expect_feedback();
    Network network = network_for(model, random);
    Vector delivered(2);
    CHECK(!allocates([&] {
      for (int t = 0; t < 150; ++t) {
        delivered = experiment.ask() * 1.5;
        experiment.tell(network.step(delivered), delivered);
      }
    }));
  }
}

TEST(no_step_with_features_allocates) {
  Random random(13);
  Model model = lagged_model(2, 2, Curve::identity);
  Network network = network_for(model, random);
  model.features = some_products(model);
  LookAheadOptions aimed;
  aimed.goal = std::make_shared<FreeRunGoal>(model, 10);
  std::unique_ptr<Strategy> strategies[] = {std::make_unique<GreedyStrategy>(2, Rule::maximize),
                                            std::make_unique<LookAhead>(model, LookAheadOptions{}),
                                            std::make_unique<LookAhead>(model, aimed)};
  for (auto& strategy : strategies) {
    Experiment experiment(Learner(model, std::make_unique<TunedBelief>(model), 1, 3),
                          domain_of_kind(0, 2), std::move(strategy), 1);
    CHECK(!allocates([&] {
      for (int t = 0; t < 100; ++t) {
        const Vector& u = experiment.ask();
        experiment.tell(network.step(u), u);
      }
    }));
  }
}

TEST(no_step_allocates) {
  Random random(10);
  Effort effort;
  effort.budget = 300;
  for (const Index c : {2, 12, 20, 70, 140}) {
    const Model model = lagged_model(3, c);
    for (int kind = 0; kind < kDomainKinds; ++kind) {
      // The last is the planner, and every other one takes the plain form and forgets.
      for (int rule = 0; rule <= static_cast<int>(Rule::vertex) + 1; ++rule) {
        if (c > 100 && kind > 0) continue;
        std::unique_ptr<Strategy> strategy;
        if (rule <= static_cast<int>(Rule::vertex)) {
          strategy =
              std::make_unique<GreedyStrategy>(c, Rule::vertex, 4, static_cast<Rule>(rule), effort);
        } else {
          LookAheadOptions options;
          options.effort.budget = 48;
          strategy = std::make_unique<LookAhead>(model, options);
        }
        const bool plain = (rule + kind) % 2 == 1;
        const Posterior prior =
            prior_for(model, plain ? Method::sherman_morrison : Method::factored);
        Experiment experiment(Learner(model, prior, rule % 3 == 1 ? 0.9 : 1, 3),
                              domain_of_kind(kind, c), std::move(strategy), 1);
        Network network = network_for(model, random);
        CHECK(!allocates([&] {
          for (int t = 0; t < 7; ++t) experiment.step(network);
        }));
      }
    }
  }
}

}  // namespace dopt::testing
