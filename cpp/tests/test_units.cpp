#include <utility>

#include "dopt/base/cholesky.hpp"
#include "dopt/units/unit_belief.hpp"
#include "testing.hpp"

namespace dopt::testing {
namespace {

// Rows of a sparse regression on correlated regressors, few enough to leave doubt.
struct SparseProblem {
  SparseProblem(const Model& model, Index count, Random& random)
      : x(normal(model.n_regressors(), count, random)),
        y(normal(model.n_units, count, random)),
        belief(model, Wiring::unknown(model)) {
    for (Index j = 1; j < x.rows(); ++j) x.row(j) += 0.5 * x.row(j - 1);
    Matrix weights = 0.3 * normal(model.n_units, x.rows(), random);
    for (double& weight : weights.reshaped()) weight *= random.uniform() < 0.3 ? 1 : 0;
    y += product(weights, x);
    if (model.likelihood == Likelihood::poisson) {
      x = x.cwiseAbs();
      y = y.array().abs().floor();
    }
    Vector noise(model.n_units);
    for (Index t = 0; t < count; ++t) {
      belief.learn(x.col(t), y.col(t), 1, noise);
      belief.impute(x.col(t), y.col(t));
    }
    belief.settle();
  }
  Matrix x;
  Matrix y;
  UnitBelief belief;
};

// Each regressor's probability and mean, summed over all the subsets of a unit's sources.
std::pair<Vector, Vector> enumerated(const SparseProblem& problem, Index unit) {
  const Wiring& wiring = problem.belief.wiring();
  const Sources& sources = wiring.sources();
  const Index m = problem.x.rows();
  const double noise = problem.belief.noise_variance(unit);
  const Matrix gram = product(problem.x, problem.x.transpose()) / noise;
  const Vector data = problem.x * problem.y.row(unit).transpose() / noise;
  Connection prior(sources.most_lags());
  Vector probability = Vector::Zero(m);
  Vector mean = probability;
  double total = 0;
  for (Index subset = 0; subset < Index{1} << sources.constant(); ++subset) {
    Matrix precision = gram;
    Vector shift = data;
    Vector present = Vector::Zero(m);
    double log_weight = 0;
    for (Index s = 0; s < sources.constant(); ++s) {
      const bool on = (subset >> s & 1) != 0;
      log_weight += std::log(on ? wiring.probability(unit, s) : 1 - wiring.probability(unit, s));
      wiring.describe(unit, s, problem.belief.evidence().levels().scale(unit, s), prior);
      for (Index lag = 0; lag < prior.lags; ++lag) {
        const Index j = sources.column(s, lag);
        const double tightness = on ? prior.slab_precision[lag] : 1e14;
        const double center = on ? prior.slab_mean[lag] : 0;
        present[j] = on ? 1 : 0;
        precision(j, j) += tightness;
        shift[j] += tightness * center;
        log_weight += (std::log(tightness) - tightness * center * center) / 2;
      }
    }
    const Matrix root = cholesky_of(precision);
    solve_lower(root, shift);
    log_weight += shift.squaredNorm() / 2 - root.diagonal().array().log().sum();
    solve_lower_transposed(root, shift);
    const double weight = std::exp(log_weight);
    total += weight;
    probability += weight * present;
    mean += weight * shift;
  }
  return {probability / total, mean / total};
}

Model plain_model(Index d, Index c, Index lags, Curve curve = Curve::identity) {
  const Likelihood* likelihood = curve == Curve::exp ? Likelihood::poisson : Likelihood::gaussian;
  return {d,  c,         lags, lags, 0, false, std::make_shared<StandardNonlinearity>(curve, d),
          {}, likelihood};
}

}  // namespace

TEST(sparse_inference_agrees_with_enumeration) {
  Random random(21);
  for (const Index lags : {1, 2, 4}) {  // with 4, some connections are outside the working set
    double worst = 0;
    double sum = 0;
    double doubt = 0;
    double worst_mean = 0;
    constexpr Index kProblems = 4;
    const Model model = plain_model(5, 3, lags);
    for (Index k = 0; k < kProblems; ++k) {
      const SparseProblem problem(model, 60, random);
      Matrix means(model.n_regressors(), model.n_units);
      problem.belief.copy_mean_transposed(means);
      for (Index i = 0; i < model.n_units; ++i) {
        const auto [probability, mean] = enumerated(problem, i);
        const Vector misses = (problem.belief.unit(i).probability - probability).cwiseAbs();
        worst = std::max(worst, misses.maxCoeff());
        sum += misses.mean();
        doubt += probability.array().min(1 - probability.array()).mean();
        worst_mean = std::max(worst_mean, (means.col(i) - mean).cwiseAbs().maxCoeff());
      }
    }
    CHECK(doubt / (5 * kProblems) > 0.05);
    CHECK(sum / (5 * kProblems) < 0.015);
    CHECK(worst < 0.15 && worst_mean < 0.05);
  }
}

TEST(a_signed_connection_agrees_with_quadrature) {
  for (const double estimate : {-4.0, -0.3, 0.0, 0.2, 0.9}) {
    Connection connection(1);
    connection.prior_log_odds = -1;
    connection.sign = 1;
    connection.slab_precision[0] = 4;
    connection.precision(0, 0) = 50;
    connection.shift[0] = 50 * estimate;
    connection.infer();
    constexpr double kStep = 1e-5;
    Vector moments = Vector::Zero(3);
    for (Index k = 0; k < 300000; ++k) {
      const double w = (static_cast<double>(k) + 0.5) * kStep;
      const double mass = kStep * 4 / std::sqrt(2 * kPi) * std::exp(50 * estimate * w - 27 * w * w);
      moments[0] += mass;
      moments[1] += mass * w;
      moments[2] += mass * w * w;
    }
    const double mean = moments[1] / moments[0];
    CHECK(near(connection.probability * (1 + std::exp(1.0) / moments[0]), 1, 1e-5));
    CHECK(near(connection.mean[0] / mean, 1, 1e-5));
    CHECK(near(connection.variance[0] / (moments[2] / moments[0] - mean * mean), 1, 1e-4));
  }
}

TEST(the_units_score_has_the_gradient_of_its_differences) {
  Random random(22);
  for (const Curve curve : {Curve::identity, Curve::exp}) {
    for (const Criterion criterion : {Criterion::a_optimal, Criterion::d_optimal}) {
      const Model model = plain_model(30, 6, 1, curve);
      const Index m = model.n_regressors();
      const SparseProblem problem(model, 80, random);
      const auto score = problem.belief.plan_score({criterion, Vector::Ones(m), 0.5, 5, 1});
      score->start(problem.x.leftCols(1));
      Matrix x = Matrix::Zero(simd::padded(m), 5);
      Matrix direction = x;
      x.topRows(m) = 0.3 * problem.x.rightCols(5);
      direction.topRows(m) = 1e-6 * normal(m, 5, random);
      Matrix gradient = x;
      const double above = score->evaluate(x + direction, gradient);
      const double below = score->evaluate(x - direction, gradient);
      CHECK(score->evaluate(x, gradient) > 0);
      CHECK(near((above - below) / 2 / gradient.cwiseProduct(direction).sum(), 1, 1e-5));
    }
  }
}

// xᵀPx + sparseness (r + J u)ᵀ P (r + J u), from dense matrices. A dense J takes another path.
TEST(a_stimulus_is_worth_its_own_row_and_its_echo) {
  Random random(24);
  for (const Index c : {2, 30}) {
    constexpr Index d = 12;
    const Model model = plain_model(d, c, 1);
    const SparseProblem problem(model, 200, random);
    const UnitBelief& belief = problem.belief;
    Matrix p(d + c, d + c);
    belief.copy_covariance(p);
    Matrix mean(d + c, d);
    belief.copy_mean_transposed(mean);
    Vector x = normal(d + c, 1, random);
    x.tail(c).setZero();
    const Vector u = normal(c, 1, random);
    Vector resting = Vector::Zero(d + c);
    Vector driven = resting;
    double sparseness = 1;
    Index reaches = 0;
    for (Index i = 0; i < d; ++i) {
      sparseness -= belief.unit(i).probability.mean() / d;
      resting[i] = driven[i] = mean.col(i).dot(x);
      for (Index j = 0; j < c; ++j) {
        if (belief.unit(i).probability[d + j] <= 0.5) continue;
        driven[i] += mean(d + j, i) * u[j];
        ++reaches;
      }
    }
    CHECK(reaches > 0 && (reaches > 2 * d) == (c == 30));
    const auto worth = [&](const Vector& row) { return row.dot(p * row); };
    const double found = belief.quadratic(x).at(u);
    const double before = worth(x) + sparseness * worth(resting);
    x.tail(c) = u;
    CHECK(near(found / (worth(x) + sparseness * worth(driven) - before), 1));
  }
}

TEST(the_pooled_covariance_gives_the_leverage) {
  Random random(23);
  Model model = plain_model(20, 20, 1);
  model.intercept = true;
  const SparseProblem problem(model, 90, random);
  Matrix covariance(model.n_regressors(), model.n_regressors());
  problem.belief.copy_covariance(covariance);
  Vector x = normal(covariance.rows(), 1, random);
  x[0] = 1;
  CHECK(near(problem.belief.leverage(x), x.dot(covariance * x)));
}

}  // namespace dopt::testing
