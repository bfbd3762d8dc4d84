#include "testing.hpp"

namespace dopt::testing {

TEST(a_closed_loop_learns_its_network_and_resumes_from_a_snapshot) {
  Random random(9);
  const Model model = lagged_model(2, 4);
  for (int kind = 0; kind < kDomainKinds; ++kind) {
    const auto start = [&](const Posterior& prior) {
      LookAheadOptions options;
      options.effort.budget = 60;
      return Experiment(Learner(model, prior, 0.999, 5), domain_of_kind(kind, 4),
                        std::make_unique<LookAhead>(model, options), 1);
    };
    Network network = network_for(model, random);
    Experiment experiment = start(prior_for(model));
    for (int t = 0; t < 120; ++t) experiment.step(network);
    CHECK(experiment.errors(network).first < 0.4 * network.weights().squaredNorm());

    Snapshot snapshot;
    experiment.save(snapshot);
    Experiment resumed = start(Posterior(snapshot));
    resumed.restore(snapshot);
    for (int t = 0; t < 10; ++t) {
      CHECK(resumed.ask() == experiment.ask());
      const Vector& response = network.step(experiment.ask());
      resumed.tell(response);
      experiment.tell(response);
    }
  }
}

TEST(bad_sizes_throw) {
  const Model model = lagged_model(2, 4);
  Learner learner(model, prior_for(model));
  const auto throws = [&](Index c, Index d) {
    try {
      learner.tell(Vector::Zero(c), Vector::Zero(d));
    } catch (const std::invalid_argument&) {
      return true;
    }
    return false;
  };
  CHECK(throws(3, 2) && throws(4, 3) && !throws(4, 2));
  CHECK(learner.steps() == 1);
}

}  // namespace dopt::testing
