// The kernels behind features, the guard and the edges' fit, against what the hardware allows.
#include "dopt/belief/exact_belief.hpp"
#include "dopt/limits/forecast_spread.hpp"
#include "dopt/units/connection.hpp"
#include "limits.hpp"

namespace dopt::bench {
namespace {

// The squares and cubes of each entry of z. Its limit is a pass over the values and slopes.
void time_polynomial(Index states, int rounds, Random& random) {
  constexpr Index kSteps = 64;
  std::vector<FeatureMap::Factors> powers;
  for (const std::size_t degree : {2, 3}) {
    for (Index j = 0; j < states; ++j) powers.emplace_back(degree, j);
  }
  const Polynomial cubic(states, powers);
  Matrix x = normal_rows(3 * states, kSteps, random);
  Matrix slopes(cubic.n_dependences(), kSteps);
  Stream stream(x.size() + slopes.size());
  const auto expand = [&] {
    cubic.evaluate(x);
    cubic.differentiate(x, slopes);
  };
  const auto times = race(rounds, {[&] { stream.pass(); }, expand});
  stream.check();
  const Eigen::ArrayXXd z = x.topRows(states);
  require(x.bottomRows(states).array().isApprox(z.cube()), "a cube is wrong");
  require(slopes.bottomRows(states).array().isApprox(3 * z.square()), "a slope is wrong");
  print_kernel("a cubic and its slopes, 64 steps", x.rows(), times[0], times[1]);
}

// Two first-order lags in a model with many, whose weights are as good as known. The limits are the
// multiply-adds of the products with M, and for the spread also of the leverages and their sums.
void time_forecast(Index lags, int rounds) {
  constexpr Index kUnits = 2;
  constexpr double kPole = 0.9;
  Model model{kUnits, kUnits, lags, lags, 0, false, nullptr, {}};
  model.nonlinearity = std::make_shared<StandardNonlinearity>(Curve::identity, kUnits);
  const Index m = model.n_regressors();
  Rows mean = Rows::Zero(kUnits, m);
  mean.middleCols(model.inputs_start() - kUnits, kUnits).diagonal().setConstant(kPole);
  mean.rightCols(kUnits).setIdentity();
  const ExactBelief belief(model, {mean, Vector::Constant(m, 1e14), Vector::Ones(kUnits), 9});
  ForecastSpread spread(model);
  const Index n = spread.steps();
  const Matrix plan = Matrix::Ones(kUnits, n);
  const Matrix committed(m, 0);
  const Matrix far = Matrix::Constant(kUnits, 1, 100);
  const ChanceConstraints constraints{{}, {}, true, -far, far, Vector::Ones(kUnits)};
  Rollout rollout(model, n);
  rollout.start(belief, Vector::Zero(m), Vector::Ones(kUnits), nullptr, &constraints);

  const Index forecast = n * kUnits * m;
  const Index all = (1 + kUnits) * forecast + n * n * m * m / 4 + kUnits * kUnits * n * n * n / 6;
  const auto times = race(rounds, {[&] { multiply_adds(all); },
                                   [&] { spread.compute(belief, committed, rollout, plan); },
                                   [&] { multiply_adds(forecast); }, [&] { rollout.run(plan); }});
  const auto series = [n](double ratio) { return (1 - std::pow(ratio, n)) / (1 - ratio); };
  require(std::abs(rollout.drives()(0, n - 1) / series(kPole) - 1) < 1e-9, "a forecast is wrong");
  const double variance = belief.noise_variance(0) * series(kPole * kPole);
  require(std::abs(spread.deviation(0, n - 1) / std::sqrt(variance) - 1) < 1e-6,
          "a forecast's spread is wrong");
  print_kernel("a forecast over the model's memory", m, times[2], times[3]);
  print_kernel("the guard's spread of that forecast", m, times[0], times[1]);
}

// Its limit is the exponential in each Bayes factor, √(1 / (1 + Λ)) exp(h² / 2(1 + Λ)).
void time_connections(int rounds, Random& random) {
  constexpr Index kPairs = 10'000;
  constexpr double kPrecision = 3;
  const Vector shifts = normal_rows(kPairs, 1, random);
  Vector odds(kPairs);
  Vector probabilities(kPairs);
  Connection connection(1);
  connection.slab_precision.setOnes();
  connection.precision.setConstant(kPrecision);
  const auto limit = [&] {
    for (Index k = 0; k < kPairs; ++k) {
      odds[k] =
          std::exp(shifts[k] * shifts[k] / (2 * (1 + kPrecision))) / std::sqrt(1 + kPrecision);
    }
  };
  const auto infer = [&] {
    for (Index k = 0; k < kPairs; ++k) {
      connection.shift[0] = shifts[k];
      connection.infer();
      probabilities[k] = connection.probability;
    }
  };
  const auto times = race(rounds, {limit, infer});
  require(probabilities.array().isApprox(odds.array() / (1 + odds.array())),
          "an edge's probability is wrong");
  print_kernel("the probabilities of edges", kPairs, times[0], times[1]);
}

}  // namespace

void bench_forecasts(const Options& options) {
  print_kernels_header("Features, the guard and edges");
  Random random(5);
  const int rounds = options.quick ? 1 : 101;
  time_polynomial(40, rounds, random);
  time_forecast(20, rounds);
  time_connections(rounds, random);
}

}  // namespace dopt::bench
