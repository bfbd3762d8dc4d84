#include "dopt/belief/exact_score.hpp"
#include "dopt/belief/row_score.hpp"
#include "dopt/units/unit_belief.hpp"
#include "testing.hpp"

namespace dopt::testing {

namespace {

// Of a static map, which has any number of regressors.
ExactBelief belief_of(const Posterior& posterior) {
  const Index d = posterior.n_outputs();
  const auto identity = std::make_shared<StandardNonlinearity>(Curve::identity, d);
  return {{d, posterior.n_regressors(), 0, 1, 0, false, identity, {}}, posterior};
}

}  // namespace

TEST(the_score_is_what_the_posterior_would_gain) {
  Random random(7);
  for (const Index m : {1, 5, 8, 27, 70}) {
    const Posterior before(Rows::Zero(1, m), gram(m, 2 * m + 2, random), Vector::Ones(1), 3);
    Matrix x = Matrix::Zero(simd::padded(m), 7);
    x.topRows(m) = normal(m, 7, random);
    Posterior after = before;
    after.update_batch(Rows(x.topRows(m).transpose()), Rows::Zero(7, 1));
    Vector weights = normal(m, 1, random).cwiseAbs().cwiseMin(1);
    weights[0] = 1;
    const auto score = [&](Criterion criterion) {
      const ExactBelief belief = belief_of(before);
      DesignScore scorer(belief, {criterion, weights, 1, 7});
      Matrix gradient = x;
      scorer.start(Matrix(m, 0));
      return scorer.evaluate(x, gradient);
    };
    const Vector was = before.covariance().diagonal();
    const Vector is = after.covariance().diagonal();
    CHECK(near(score(Criterion::a_optimal), weights.dot(was - is), 1e-8));
    CHECK(near(score(Criterion::d_optimal),
               before.log_det_covariance() - after.log_det_covariance(), 1e-8));
    weights = Vector::Unit(m, 0);
    CHECK(near(score(Criterion::d_optimal), std::log(was[0] / is[0]), 1e-8));
  }
}

TEST(scoring_in_the_rows_space_agrees_with_a_copy_of_p) {
  Random random(9);
  for (const Index m : {3, 37, 150}) {
    for (const Method method : {Method::factored, Method::sherman_morrison}) {
      const Posterior posterior(Rows::Zero(1, m), gram(m, 2 * m + 2, random), Vector::Ones(1), 3,
                                method);
      const Matrix committed = normal(m, 2, random);
      const Vector weights = normal(m, 1, random).cwiseAbs();
      for (const Criterion criterion : {Criterion::a_optimal, Criterion::d_optimal}) {
        RowScore rows(posterior, {criterion, weights, 0.5, 29, 2}, 3);
        const ExactBelief belief = belief_of(posterior);
        DesignScore copy(belief, {criterion, weights, 0.5, 29, 2});
        rows.start(committed);
        copy.start(committed);
        for (const Index count : {29, 1, 6, 12}) {
          Matrix x = Matrix::Zero(simd::padded(m), count);
          x.topRows(m) = normal(m, count, random);
          Matrix gradient = Matrix::Ones(x.rows(), count);
          Matrix expected = gradient;
          const double score = rows.evaluate(x, gradient);
          CHECK(near(score / copy.evaluate(x, expected), 1, 1e-7));
          CHECK((gradient - expected).norm() <= 1e-6 * expected.norm());

          Vector second(3);
          Vector exact(3);
          rows.second_derivatives(Vector::Ones(3), second);
          copy.second_derivatives(Vector::Ones(3), exact);
          CHECK(second.minCoeff() > 0);
          if (criterion == Criterion::d_optimal) CHECK(second.isApprox(exact, 1e-6));
        }
      }
    }
  }
}

TEST(a_rollout_is_the_mean_s_own_run_at_any_size) {
  Random random(11);
  for (const Index d : {3, 61}) {
    const Model model = lagged_model(d, d + 2);
    const Index c = model.n_inputs;
    const Index m = model.n_regressors();
    const Rows mean = normal(d, m, random) / std::sqrt(static_cast<double>(m));
    const Posterior posterior(mean, Vector::Ones(m), Vector::Ones(d), static_cast<double>(d) + 2);
    Vector x = normal(m, 1, random);
    x[0] = 1;
    const Matrix plan = normal(c, 5, random);
    Rollout rollout(model, 5);
    rollout.start(ExactBelief(model, posterior), x, Vector::Ones(c));
    const Matrix& regressors = rollout.run(plan);
    Vector r(d);
    for (Index h = 0; h < plan.cols(); ++h) {
      x.tail(c) = plan.col(h);
      CHECK(regressors.col(h).head(m).isApprox(x, 1e-12));
      model.nonlinearity->forward(mean * x, r);
      std::copy(x.begin() + 1 + d, x.begin() + model.inputs_start(), x.begin() + 1);
      x.segment(model.inputs_start() - d, d) = r;
      std::copy(x.begin() + model.inputs_start() + c, x.end(), x.begin() + model.inputs_start());
    }
  }
}

TEST(a_listed_mean_plans_as_the_same_mean_in_full) {
  Random random(12);
  const Index d = 101;
  const Model model = lagged_model(d, d);
  const Index m = model.n_regressors();
  const Rows rare = Rows::Constant(d, 2 * d, 0.01);  // few enough weights to be worth listing
  UnitBelief sparse(model, Wiring(model, rare, Vector::Zero(d)));
  Vector x(m);
  Vector noise(d);
  for (int t = 0; t < 40; ++t) {
    x = normal(m, 1, random);
    x[0] = 1;
    sparse.learn(x, x.tail(d) + x.segment(1, d) / 2 + normal(d, 1, random) / 10, 1, noise);
  }
  CHECK(LargeMean(d, m, 5).start_listed(sparse));
  Matrix transposed(m, d);
  sparse.copy_mean_transposed(transposed);
  const Posterior posterior(Rows(transposed.transpose()), Vector::Ones(m), Vector::Ones(d), 110);
  ExactBelief dense(model, posterior);
  const Matrix plan = 3 * normal(d, 5, random);
  Matrix pull = Matrix::Zero(simd::padded(m), 5);
  pull.topRows(m) = normal(m, 5, random);
  const auto outcome = [&](const Belief& belief) {
    Rollout rollout(model, 5);
    rollout.start(belief, x, Vector::Ones(d));
    const Matrix regressors = rollout.run(plan);
    Matrix by_regressor = pull;
    Matrix gradient(d, 5);
    rollout.backpropagate(by_regressor, {0.1}, gradient);
    return std::tuple(regressors, gradient, rollout.safe_move(0));
  };
  const auto [regressors, gradient, safe_move] = outcome(sparse);
  const auto expected = outcome(dense);
  CHECK(regressors.isApprox(std::get<0>(expected), 1e-12));
  CHECK(gradient.isApprox(std::get<1>(expected), 1e-12));
  CHECK(safe_move == std::get<2>(expected));
}

TEST(a_timer_plans_only_what_fits) {
  const auto work = [](Index milliseconds) {
    const std::clock_t until = std::clock() + milliseconds * CLOCKS_PER_SEC / 1000;
    const auto also = std::chrono::steady_clock::now() + std::chrono::milliseconds(milliseconds);
    while (std::clock() < until || std::chrono::steady_clock::now() < also) continue;
  };
  const auto timed = [&](std::optional<double> deadline) {
    PassTimer timer(deadline);
    timer.calibrate(8, [&] { work(1); }, work);
    return timer;
  };
  CHECK(timed(0.001).longest_horizon(8) == 0);  // the set-up alone takes that long
  CHECK(timed(0.1).passes(8, 1000) <= 12);
  CHECK(timed(1000).longest_horizon(7) == 7);
  CHECK(timed({}).passes(96, 1000) == 1000);
}

TEST(the_gradient_through_standardized_products_matches_finite_differences) {
  Random random(5);
  Model model = lagged_model(2, 2, Curve::identity);
  model.features = some_products(model);
  const Index m = model.n_regressors();
  Learner learner(model, prior_for(model));
  for (int t = 0; t < 60; ++t) learner.tell(normal(2, 1, random), normal(2, 1, random).array() + 3);
  Vector first(m);
  learner.history().regressor(Vector::Zero(2), first);
  Rollout rollout(model, 4);
  DesignScore scorer(learner.belief(), {Criterion::a_optimal, Vector::Ones(m), 0.5, 4});
  scorer.standardize(model, *domain_of_kind(1, 2));
  rollout.start(learner.belief(), first, Vector::Ones(2));
  scorer.start(Matrix(m, 0));

  Matrix by_regressor = Matrix::Zero(simd::padded(m), 4);
  const auto value = [&](const Matrix& plan) {
    return scorer.evaluate(rollout.run(plan), by_regressor);
  };
  const Matrix plan = normal(2, 4, random);
  const Matrix nudge = 1e-5 * normal(2, 4, random);
  const double change = (value(plan + nudge) - value(plan - nudge)) / 2;
  Matrix gradient(2, 4);
  value(plan);
  rollout.backpropagate(by_regressor, {}, gradient);
  CHECK(near(gradient.cwiseProduct(nudge).sum() / change, 1, 1e-5));
}

TEST(the_plan_s_gradient_matches_finite_differences) {
  Random random(8);
  for (int curve = 0; curve <= static_cast<int>(Curve::leaky_relu); ++curve) {
    for (const Criterion criterion : {Criterion::a_optimal, Criterion::d_optimal}) {
      const Index d =
          criterion == Criterion::a_optimal && curve % 2 == 1 ? 70 : 3;  // batched, or not
      const Model model = lagged_model(d, 2, static_cast<Curve>(curve));
      const Index m = model.n_regressors();
      Rows mean = normal(d, m, random) / (5 + static_cast<double>(d));
      mean(0, 0) = -6.5;  // deep enough for the penalty on saturation
      const Posterior posterior(mean, gram(m, 2 * m, random), Vector::Ones(d),
                                static_cast<double>(d) + 2);
      Vector first = normal(m, 1, random);
      first[0] = 1;
      Vector weights = Vector::Ones(m);
      weights[2] = 0;
      Rollout rollout(model, 6);
      const ExactBelief belief(model, posterior);
      DesignScore scorer(belief, {criterion, weights, 0.5, 6, 1});
      rollout.start(belief, first, Vector::Ones(2));
      scorer.start(first);

      Matrix by_regressor = Matrix::Zero(simd::padded(m), 6);
      const auto value = [&](const Matrix& plan) {
        const double score = scorer.evaluate(rollout.run(plan), by_regressor);
        return score - 0.1 * rollout.saturation();
      };
      const Matrix plan = normal(2, 6, random);
      const Matrix nudge = 1e-5 * normal(2, 6, random);
      const double change = (value(plan + nudge) - value(plan - nudge)) / 2;
      Matrix gradient(2, 6);
      value(plan);
      rollout.backpropagate(by_regressor, {0.1}, gradient);
      CHECK(near(gradient.cwiseProduct(nudge).sum() / change, 1, 1e-5));
    }
  }
}

}  // namespace dopt::testing
