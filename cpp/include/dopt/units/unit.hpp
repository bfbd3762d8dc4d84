// One unit's belief. The connections that are known or probable form its working set, whose
// weights are jointly Gaussian. Each other weight has mean 0 and a variance of its own.
#pragma once

#include "dopt/base/simd.hpp"
#include "dopt/base/snapshot.hpp"
#include "dopt/units/sources.hpp"

namespace dopt {

struct Unit {
  Unit(const Sources& sources, Index n_regressors, Index capacity);

  // The working set, most probable first, and a source's lags side by side, newest first.
  Index size = 0;
  Indices columns;  // in x
  Indices origins;  // the source of each
  Vector mean;      // padded with zeros
  Vector excess;    // the variance that an uncertain weight has beyond the Gaussian's
  // The Gaussian factors that stand in for the prior, over each connection's lags.
  Matrix site_precision;
  Vector site_shift;

  // By regressor: its connection's probability, and outside the working set its mean square if
  // it is present.
  Vector probability;
  Vector outside;
  // Of those two, kept by `summarize`, so that a step need not read them whole.
  double mean_probability = 0;
  Index outside_end = 0;  // from here on `outside` is zero, as it is for absent connections
  void summarize();

  double noise = 1;     // the variance; for counts 1 over a typical row's weight
  double presence = 1;  // how often it was observed lately

  // Its columns are padded with zeros.
  Eigen::Map<Matrix> covariance() { return {storage_.data(), simd::padded(size), size}; }
  Eigen::Map<const Matrix> covariance() const {
    return {storage_.data(), simd::padded(size), size};
  }
  double variance(Index k) const { return covariance()(k, k) + excess[k]; }
  double predict(const double* x) const;
  // Adds, by regressor, a share of the variance that is not the Gaussian's.
  void add_excess_variance(double share, Vector& out) const;
  void copy_mean(VectorRef out) const;  // over all regressors

  // Returns xᵀΣx over the working set, and sets gain = Σx. Both vectors are padded scratch.
  double project(const double* x, Vector& chosen, Vector& gain) const;
  // Learns a row whose log likelihood has this slope and -second derivative at the predicted drive.
  // `squares` holds the row's squared distances from the center.
  void update(const Vector& gain, double drive_variance, double slope, double weight,
              const Vector& squares);

  void save(Snapshot& snapshot, const std::string& name) const;
  void restore(const Snapshot& snapshot, const std::string& name, const Sources& sources);

 private:
  Vector storage_;
};

}  // namespace dopt
