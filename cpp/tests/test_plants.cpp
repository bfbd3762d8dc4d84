#include "dopt/base/cholesky.hpp"
#include "dopt/belief/exact_belief.hpp"
#include "dopt/domains/box.hpp"
#include "dopt/goals/band_goal.hpp"
#include "dopt/goals/goal_score.hpp"
#include "dopt/goals/time_goal.hpp"
#include "dopt/tuning/prior_evidence.hpp"
#include "testing.hpp"

namespace dopt::testing {
namespace {

// One that has learned gains of its own from random rows.
Controller some_controller(const Model& model, Random& random) {
  const Vector ones = Vector::Ones(model.n_inputs);
  Controller controller(model, Box(-ones, ones), true);
  for (int t = 0; t < 200; ++t) {
    const Vector asked = normal(model.n_inputs, 1, random);
    controller.learn(normal(model.n_regressors(), 1, random), true, &asked);
  }
  return controller;
}

}  // namespace

TEST(the_gradient_of_a_goal_through_a_controller_and_constraints_matches_finite_differences) {
  Random random(21);
  for (const Index d : {3, 70}) {  // the larger one takes the rollout's batched path
    const Model model = lagged_model(d, 2, Curve::identity);
    const Index m = model.n_regressors();
    const Rows mean = normal(d, m, random) / std::sqrt(4 * m);
    const ExactBelief belief(model, {mean, gram(m, 2 * m, random), Vector::Ones(d), 99});
    const Controller controller = some_controller(model, random);
    const ChanceConstraints constraints{
        {}, {}, true, -Matrix::Ones(d, 2) / 9, Matrix::Ones(d, 2) / 7, Vector::Ones(d)};
    Vector first = normal(m, 1, random);
    first[0] = 1;
    for (const Controller* loop : {&controller, static_cast<const Controller*>(nullptr)}) {
      Rollout rollout(model, 6);
      rollout.start(belief, first, Vector::Ones(2), loop, &constraints);
      GoalScore score(belief, BandGoal(model, 0.1, 0.3), *domain_of_kind(0, 2), 0.5);
      score.start(first);
      Matrix by_regressor = Matrix::Zero(simd::padded(m), 6);
      const auto value = [&](const Matrix& plan) {
        const double worth = score.evaluate(rollout.run(plan), by_regressor);
        return worth - 1e-4 * rollout.violation();
      };
      const Matrix plan = normal(2, 6, random);
      const Matrix nudge = 1e-5 * normal(2, 6, random);
      const double ahead = value(plan + nudge);
      const double change = (ahead - value(plan - nudge)) / 2;
      Matrix gradient(2, 6);
      value(plan);
      CHECK(rollout.violation() > 0);
      rollout.backpropagate(by_regressor, {0, 1e-4}, gradient);
      CHECK(near(gradient.cwiseProduct(nudge).sum() / change, 1, 1e-5));
    }
  }
}

TEST(a_goal_s_matrix_does_not_depend_on_its_instalments) {
  Random random(22);
  const Model model = lagged_model(2, 2);
  TimeGoal whole(model, 30);
  whole.estimate().weights = normal(model.n_regressors(), 2, random) / 5;
  TimeGoal sliced = whole;
  whole.start();
  sliced.start();
  Allowance allowance{kInfinity};
  whole.advance(allowance);
  int instalments = 0;
  for (allowance.left = 1; !sliced.advance(allowance); allowance.left = 1) ++instalments;
  CHECK(instalments > 30);
  CHECK(whole.matrix() == sliced.matrix());
}

// Without a past of its own, one output's evidence is the conjugate one: the noise profiled out of
// y ~ N(0, σ² (I + τ X Xᵀ / m)), for channels of unit scale.
TEST(the_cost_is_that_of_the_dense_marginal_likelihood) {
  Random random(23);
  for (const auto& [m, n] : {std::pair<Index, Index>{4, 3}, {4, 30}, {61, 30}, {61, 150}}) {
    const Model model{
        1, m, 0, 1, 0, false, std::make_shared<StandardNonlinearity>(Curve::identity, 1), {}};
    Matrix z = normal(n, m + 1, random);
    for (Index j = 0; j <= m; ++j) z.col(j) *= std::sqrt(n) / z.col(j).norm();
    RowRecord record(m + 1);
    for (Index t = 0; t < n; ++t) record.add(Vector(z.row(t).head(m)), Vector(z.row(t).tail(1)));

    const Matrix x = z.leftCols(m);
    const double variance = (std::exp(kUsualShape[kInputs]) + 0.3) / static_cast<double>(m);
    const Matrix root = cholesky_of(Matrix::Identity(n, n) + variance * product(x, x.transpose()));
    Vector y = z.col(m);
    solve_lower(root, y);
    const double expected =
        root.diagonal().array().log().sum() + static_cast<double>(n) * std::log(y.norm());

    PriorEvidence evidence(model);
    evidence.load(record.all());
    for (const bool is_ample : {false, true}) {
      evidence.start(kUsualShape);
      Allowance unlimited{kInfinity, is_ample};
      evidence.advance(unlimited);
      CHECK(near(evidence.cost(), expected, 1e-9));
    }
  }
}

}  // namespace dopt::testing
