// The kernels behind synaptic maps, step tests for a controller and refined plants.
#include "dopt/belief/exact_belief.hpp"
#include "dopt/domains/box.hpp"
#include "dopt/goals/set_point_goal.hpp"
#include "dopt/mapping/synaptic_belief.hpp"
#include "dopt/refinement/path.hpp"
#include "limits.hpp"

namespace dopt::bench {
namespace {

Model linear(Index units, Index inputs, Index unit_lags, Index input_lags) {
  const auto identity = std::make_shared<StandardNonlinearity>(Curve::identity, units);
  return {units, inputs, unit_lags, input_lags, 0, false, identity, {}};
}

// Every twentieth cell is an input. The limit of a sweep is one normal draw for each cell and
// trial. A step does one sweep, and a fit four chains of 200.
void time_map(Index cells, int rounds, Random& random) {
  constexpr int kSweeps = 800;
  SynapticBelief belief(linear(1, cells, 0, 1), Rows::Constant(1, cells, kNaN));
  Vector truth = Vector::Zero(cells);
  for (Index j = 0; j < cells; j += 20) truth[j] = 1;
  Vector x(cells);
  Vector y(1);
  Vector noise(1);
  const auto step = [&] {
    for (double& power : x) power = random.uniform() * static_cast<double>(cells) < 20 ? 1 : 0;
    random.fill_normal(y);
    y[0] = 0.2 * y[0] + truth.dot(x);
    belief.learn(x, y, 1, noise);
  };
  for (Index t = 0; t < cells; ++t) step();
  Vector draws(2 * cells);
  const auto sweep = [&] { random.fill_normal(draws); };
  const auto times = race(rounds, {sweep, step, [&] { belief.settle([] {}); }});
  require((belief.mean().row(0).transpose() - truth).norm() < 0.3 * truth.norm(), "a map is wrong");
  print_kernel("a trial joins a synaptic map", cells, times[0], times[1]);
  print_kernel("the fit of that map", cells, kSweeps * times[0], times[2]);
}

// Two lags with a gain of 10 each. The limit is the multiply-adds of Xᵀ C X for both moves.
void time_set_points(Index lags, Index steps, int rounds) {
  const Model model = linear(2, 2, lags, lags);
  const Index m = model.n_regressors();
  Rows mean = Rows::Zero(2, m);
  mean.middleCols(model.inputs_start() - 2, 2).diagonal().setConstant(0.9);
  mean.rightCols(2).setIdentity();
  const ExactBelief belief(model, {mean, Vector::Constant(m, 1e14), Vector::Ones(2), 9});
  SetPointGoal goal(model, steps);
  goal.spread_over(Box(-Vector::Ones(2), Vector::Ones(2)));
  const auto renew = [&] {
    Allowance allowance{1e300, true};
    goal.take_estimate(belief);
    goal.start();
    require(goal.advance(allowance), "a goal's matrix was left unfinished");
  };
  const auto times = race(rounds, {[&] { multiply_adds(2 * steps * m * (steps + m)); }, renew});
  // The expected error is tr(W P), so W's diagonal is the error from a small change of one weight.
  Matrix changed = mean.transpose();
  changed(m - 1, 1) += 1e-4;
  const double expected = 2 * belief.noise_variance(0) * goal.distance(mean.transpose(), changed);
  require(std::abs(1e-8 * goal.matrix()(m - 1, m - 1) / expected - 1) < 1e-3, "W is wrong");
  print_kernel("the matrix of SetPointResponse", m, times[0], times[1]);
}

// The limit is a pass over the response, its states and its two slopes.
void time_path(Index steps, int rounds) {
  constexpr double kRate = 0.01;
  const Rows moves = Rows::Ones(1, steps);
  Stream stream(4 * steps);
  Rows response;
  const auto fit = [&] {
    Path path(1, 0, -1, Eigen::Vector2d(0.5, std::log(kRate)));
    response = path.respond(moves, steps);
    Rows slopes = Rows::Zero(2, steps);
    const double weight = 1;
    path.add_slopes(&weight, slopes.data());
    require(slopes(1, 100) > 0, "a quicker lag does not rise sooner");
  };
  const auto times = race(rounds, {[&] { stream.pass(); }, fit});
  stream.check();
  require(std::abs(response(0, 100) + std::expm1(-kRate * 100.5)) < 1e-9, "a response is wrong");
  print_kernel("a path's response and its slopes", steps, times[0], times[1]);
}

}  // namespace

void bench_jobs(const Options& options) {
  print_kernels_header("Maps, step tests and refined plants");
  Random random(6);
  const int rounds = options.quick ? 1 : 11;
  time_map(options.quick ? 200 : 1000, rounds, random);
  time_set_points(20, 100, rounds);
  time_path(3000, rounds);
}

}  // namespace dopt::bench
