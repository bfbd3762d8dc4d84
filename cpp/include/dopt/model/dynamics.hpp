// How the model's state advances, and the adjoint of that. The folders above reach into a regressor
// only through this class, so they know neither its layout nor whether it has features.
#pragma once

#include <algorithm>

#include "dopt/model/model.hpp"

namespace dopt {

// A step is x = φ(z), r = g(M x), and then z' from z, r and the next stimulus. The state z leads x,
// so one vector holds both. An adjoint has the same layout. Matrices have one x a column.
class Dynamics {
 public:
  explicit Dynamics(const Model& model)
      : responses_(model.checked().responses()),
        inputs_(model.inputs()),
        features_(model.features) {}

  bool has_features() const { return features_ != nullptr; }
  bool remembers_responses() const { return responses_.lags > 0; }
  // Whether the last responses are all the state there is, so that none of it can grow unseen.
  bool shows_whole_state() const { return responses_.lags <= 1 && inputs_.lags <= 1 && !features_; }
  // How many leading entries of x cannot be known before the last response is.
  Index n_waiting() const { return features_ ? inputs_.end() + features_->size() : inputs_.start; }

  // The regressor of a state. The user's features may not be defined everywhere that a plan leads,
  // and count as zero there.
  void complete(MatrixRef regressors) const {
    if (!features_) return;
    features_->evaluate(regressors);
    auto features = regressors.middleRows(inputs_.end(), features_->size());
    if (!(features.squaredNorm() < kLargestFeature * kLargestFeature))
      features = (features.array().abs() < kLargestFeature).select(features, 0.0);
  }

  // The parts of a regressor: the entries that the last stimulus and response entered, and all that
  // earlier ones did.
  template <class Values>
  auto stimulus_in(Values&& x) const {
    return inputs_.newest_in(x);
  }
  template <class Values>
  auto response_in(Values&& x, Index lag = 0) const {
    return x.segment(responses_.column(0, lag), responses_.channels);
  }
  template <class Values>
  auto responses_in(Values&& x, Index lags) const {
    return x.segment(responses_.end() - lags * responses_.channels, lags * responses_.channels);
  }
  template <class Values>
  auto responses_in(Values&& x) const {
    return responses_.in(x);
  }
  template <class Values>
  auto stimuli_before_in(Values&& x, Index lags) const {
    return x.segment(inputs_.column(0, lags), lags * inputs_.channels);
  }
  // The largest of the entries that one channel's stimuli enter.
  double largest_for_input(VectorView x, Index channel) const {
    return inputs_.in(x).reshaped(inputs_.channels, inputs_.lags).row(channel).maxCoeff();
  }
  // As they are after this stimulus has been held for good.
  void hold(VectorView u, VectorRef x) const {
    inputs_.in(x).reshaped(inputs_.channels, inputs_.lags).colwise() = u;
  }

  // The next state, in two halves, since the inputs' need not wait for the response.
  void advance_responses(const double* x, const double* r, double* next) const {
    std::copy(x + responses_.start + responses_.channels, x + responses_.end(),
              next + responses_.start);
    std::copy_n(r, responses_.channels, next + responses_.column(0));
  }
  // It leaves the place of the next stimulus as it was.
  void advance_inputs(const double* x, double* next) const {
    std::copy(x + inputs_.start + inputs_.channels, x + inputs_.end(), next + inputs_.start);
  }

  // Their adjoints add ∂f/∂(the next state) to ∂f/∂x.
  void pull_back_responses(const double* by_next, double* by_x) const {
    pull_back(responses_, by_next, by_x);
  }
  void pull_back_inputs(const double* by_next, double* by_x) const {
    pull_back(inputs_, by_next, by_x);
  }
  // That of `complete` takes one column of the slopes that `differentiate` wrote.
  Index n_slopes() const { return features_ ? features_->n_dependences() : 0; }
  void differentiate(MatrixView regressors, MatrixRef slopes) const {
    if (features_) features_->differentiate(regressors, slopes);
  }
  void pull_back_features(const double* slopes, double* by_x) const {
    if (features_) features_->pull_back(slopes, by_x);
  }

 private:
  static constexpr double kLargestFeature = 1e60;  // its square is still far from overflow

  static void pull_back(LagBlock block, const double* by_next, double* by_x) {
    const Index end = block.end();
#pragma omp simd
    for (Index j = block.start + block.channels; j < end; ++j)
      by_x[j] += by_next[j - block.channels];
  }

  LagBlock responses_;
  LagBlock inputs_;
  std::shared_ptr<const FeatureMap> features_;
};

}  // namespace dopt
