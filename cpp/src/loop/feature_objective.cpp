#include "dopt/loop/feature_objective.hpp"

#include <algorithm>

namespace dopt {
namespace {

constexpr Index kTriedAtOnce = 24;  // stimuli, for one call of the user's features
constexpr int kRounds = 6;          // which leave a neighbourhood of a hundredth of the range
constexpr double kShrinking = 0.4;  // of the neighbourhood, from round to round
constexpr double kAffineTolerance = 1e-11;  // relative, and just above rounding

}  // namespace

FeatureObjective::FeatureObjective(const Model& model)
    : dynamics_(model),
      stimuli_(model.n_inputs, model.n_inputs + 1 + kTriedAtOnce),
      regressors_(model.n_regressors(), stimuli_.cols()),
      secants_(model.n_regressors(), model.n_inputs),
      origin_(model.n_regressors()),
      product_(origin_.size()),
      h_(model.n_inputs, model.n_inputs),
      b_(model.n_inputs) {}

void FeatureObjective::evaluate(VectorView x, Index count) {
  auto regressors = regressors_.leftCols(count);
  regressors.colwise() = x;
  for (Index k = 0; k < count; ++k) dynamics_.stimulus_in(regressors.col(k)) += stimuli_.col(k);
  dynamics_.complete(regressors);
}

Quadratic FeatureObjective::quadratic(const Belief& belief, VectorView x, const Domain& domain) {
  const Index c = b_.size();
  const auto width = domain.upper() - domain.lower();
  Random scatter(0);
  stimuli_.colwise() = domain.lower();
  stimuli_.diagonal() = stimuli_.col(c + 1) = domain.upper();
  for (Index k = c + 2; k < stimuli_.cols(); ++k) {
    for (Index i = 0; i < c; ++i) stimuli_(i, k) += scatter.uniform() * width[i];
  }
  evaluate(x, stimuli_.cols());
  for (Index i = 0; i < c; ++i) {
    secants_.col(i) = (regressors_.col(i) - regressors_.col(c)) / (width[i] > 0 ? width[i] : 1);
  }
  origin_ = regressors_.col(c);
  origin_.noalias() -= secants_ * domain.lower();
  was_affine_ = true;
  for (Index k = c + 1; was_affine_ && k < stimuli_.cols(); ++k) {
    product_ = origin_ - regressors_.col(k);
    product_.noalias() += secants_ * stimuli_.col(k);
    was_affine_ = (product_.array().abs() <=
                   kAffineTolerance * regressors_.array().abs().rowwise().maxCoeff())
                      .all();
  }
  for (Index i = 0; i < c; ++i) {
    belief.covariance_product(secants_.col(i), product_);
    b_[i] = product_.dot(origin_);
    for (Index j = 0; j <= i; ++j) h_(i, j) = h_(j, i) = product_.dot(secants_.col(j));
  }
  return {h_, b_};
}

// The first round tries u, vertices and the inside. Later ones try ever closer to the best.
void FeatureObjective::search(const Belief& belief, VectorView x, Domain& domain, Random& random,
                              double sign, VectorRef u) {
  double best = -kInfinity;
  double radius = 1;
  for (int round = 0; round < kRounds; ++round, radius *= kShrinking) {
    const Index count = round == 0 ? kTriedAtOnce : std::min(kTriedAtOnce, 4 + 4 * u.size());
    for (Index k = 0; k < count; ++k) {
      auto point = stimuli_.col(k);
      if (round == 0 && k % 6 == 0) {
        domain.draw_vertex(random, point);
      } else if (round == 0) {
        domain.draw_uniform(random, point);
      } else {
        point = u;
        for (Index i = 0; i < u.size(); ++i) {
          const bool moves = i == k % u.size() || random.uniform() < 0.2;
          if (moves)
            point[i] +=
                radius * (2 * random.uniform() - 1) * (domain.upper()[i] - domain.lower()[i]);
        }
        domain.project(point);
      }
    }
    if (round == 0) stimuli_.col(0) = u;
    evaluate(x, count);
    for (Index k = 0; k < count; ++k) {
      const double value = sign * belief.leverage(regressors_.col(k));
      if (!(value > best)) continue;
      best = value;
      u = stimuli_.col(k);
    }
  }
}

}  // namespace dopt
