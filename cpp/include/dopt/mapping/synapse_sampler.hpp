// A Gibbs sampler for the inputs of one recorded cell. With u the power on each candidate,
//   ±y_t = b + drift_t + Σ u_tj w_j + event_t + N(0, σ² + c Σ u_tj E[w_j²]).
// It works in units of the full power and of the responses' spread, with positive weights.
#pragma once

#include "dopt/mapping/amplitude.hpp"
#include "dopt/mapping/trials.hpp"

namespace dopt {

class SynapseSampler {
 public:
  SynapseSampler(Index target, Index n_cells, bool has_baseline);

  // Finds the responses' sign and spread. The chain starts afresh if those have changed much.
  void calibrate(const Trials& trials);
  void restart();
  // Events that explain an input's responses leave nothing to draw its weight from zero. So a chain
  // goes without them for its first sweeps, and in the loop now and then.
  void suspend_events();
  // Draws everything once, given each cell's prior probability. The means move by `share` of the
  // way to this sweep's.
  void sweep(const Trials& trials, VectorView prior, double share, Random& random);

  const Vector& weights() const { return weights_; }  // the last draw
  double unit() const { return unit_; }  // the response that counts as 1, with its sign

  // Over the sweeps.
  struct Means {
    Vector probability;
    Vector weight;
    Vector square;        // E[w²]
    double baseline = 0;  // with the mean of the spontaneous events
    double baseline_square = 1;
    double noise = 1;        // σ², and the variance of those events
    double drift = 0;        // its variance
    double variability = 0;  // c
  };
  Means means;
  Vector recent_flashes;  // of each cell, as far as the means do not know of them yet

  void transfer(const Transfer& field, Index n_trials);

 private:
  void extend(Index n_trials);
  void find_residuals(const Trials& trials);
  void draw_weights(const Trials& trials, VectorView prior, double share, Random& random);
  void draw_events(Random& random);
  void draw_baselines(Random& random);
  void learn_noise();
  double learned_size(VectorView amplitudes) const;

  Index target_;
  bool has_baseline_;
  double unit_ = 1;
  double center_ = 0;     // of the responses, in their own units
  double excursion_ = 1;  // the typical size of those that stand out, in the same

  Vector weights_;
  Vector events_;        // by trial
  Vector drift_;         // by block of trials
  Index suspended_ = 0;  // the sweeps that are still to go without events
  double baseline_ = 0;
  double noise_ = 1;
  double variability_ = 0;
  double drift_variance_ = 0;
  double weight_size_ = 1;
  Amplitude::Prior event_prior_{};

  // By trial, and zero where the response is missing.
  Vector residuals_;
  Vector precisions_;
  Vector loads_;  // Σ u_tj E[w_j²]
};

}  // namespace dopt
