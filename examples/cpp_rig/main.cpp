// A closed loop in C++ alone, on the core that `cmake --install` exports.
#include <cstdio>
#include <dopt/domains/box.hpp>
#include <dopt/loop/experiment.hpp>
#include <dopt/planner/look_ahead.hpp>

int main() try {
  using dopt::Vector;
  dopt::Model model;
  model.n_units = 2;
  model.n_inputs = 1;
  model.nonlinearity = std::make_shared<dopt::StandardNonlinearity>(dopt::Curve::tanh, 2);

  const dopt::Rows truth{{0.7, -0.5, 0.3}, {0.5, 0.7, 0.0}};  // [F B]
  dopt::Network rig(model, truth, 0.02 * dopt::Matrix::Identity(2, 2), /*seed=*/1);

  const dopt::Posterior prior(dopt::Rows::Zero(2, 3), /*precision=*/Vector::Constant(3, 1e-6),
                              /*scatter=*/Vector::Constant(2, 1e-6), /*dof=*/4);
  dopt::Experiment experiment(dopt::Learner(model, prior),
                              std::make_unique<dopt::Box>(-Vector::Ones(1), Vector::Ones(1)),
                              std::make_unique<dopt::LookAhead>(model, dopt::LookAheadOptions()),
                              /*seed=*/0);
  for (int step = 0; step < 300; ++step) experiment.tell(rig.step(experiment.ask()));

  const double error = experiment.learner().posterior().squared_distance(truth);
  std::printf("squared weight error after 300 steps: %.2g\n", error);
  return error < 1e-3 ? 0 : 1;
} catch (const std::exception& error) {
  std::printf("%s\n", error.what());
  return 1;
}
