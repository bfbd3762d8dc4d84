#include "dopt/belief/exact_score.hpp"
#include "testing.hpp"

namespace dopt::testing {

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
      DesignScore scorer(criterion, weights, 1);
      Matrix gradient = x;
      scorer.start(before.covariance(), Matrix(m, 0));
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

TEST(the_plan_s_gradient_matches_finite_differences) {
  Random random(8);
  for (int curve = 0; curve <= static_cast<int>(Curve::leaky_relu); ++curve) {
    for (const Criterion criterion : {Criterion::a_optimal, Criterion::d_optimal}) {
      const Model model = lagged_model(3, 2, static_cast<Curve>(curve));
      const Index m = model.n_regressors();
      Rows mean = normal(3, m, random) / 8;
      mean(0, 0) = -6.5;  // deep enough for the penalty on saturation
      const Posterior posterior(mean, gram(m, 2 * m, random), Vector::Ones(3), 5);
      Vector first = normal(m, 1, random);
      first[0] = 1;
      Vector weights = Vector::Ones(m);
      weights[2] = 0;
      Rollout rollout(model, 6);
      DesignScore scorer(criterion, weights, 0.5);
      rollout.start(ExactBelief(posterior, 2), first, Vector::Ones(2));
      scorer.start(posterior.covariance(), first);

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
      rollout.backpropagate(by_regressor, 0.1, gradient);
      CHECK(near(gradient.cwiseProduct(nudge).sum() / change, 1, 1e-5));
    }
  }
}

}  // namespace dopt::testing
