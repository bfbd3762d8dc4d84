#include "dopt/model/network.hpp"

#include <cmath>

#include "dopt/base/checks.hpp"

namespace dopt {
namespace {

constexpr double kLargestRate = 1e9;

// By inversion, with the counts taken outwards from the mode, so it costs about √rate.
double draw_poisson(Random& random, double rate) {
  const double mode = std::floor(rate);
  double log_mass = -rate;  // of the mode: directly, or by Stirling's series
  if (mode < 30) {
    for (int k = 1; k <= mode; ++k) log_mass += std::log(rate / k);
  } else {
    const double series = (1 - (1 - 2 / (7 * mode * mode)) / (30 * mode * mode)) / (12 * mode);
    log_mass = mode - rate + mode * std::log1p((rate - mode) / mode) -
               std::log(2 * kPi * mode) / 2 - series;
  }
  double below = std::exp(log_mass);
  double above = below;
  double left = random.uniform() - below;
  for (Index k = 1; left >= 0 && above > 1e-30; ++k) {
    const auto distance = static_cast<double>(k);
    above *= rate / (mode + distance);
    left -= above;
    if (left < 0) return mode + distance;
    below *= distance <= mode ? (mode - distance + 1) / rate : 0;
    left -= below;
    if (left < 0) return mode - distance;
  }
  return mode;
}

}  // namespace

Network::Network(const Model& model, RowsView weights, MatrixView noise_root, std::uint64_t seed,
                 Index record)
    : model_(model.checked()),
      weights_(weights),
      noise_root_(noise_root),
      random_(seed),
      history_(model),
      log_(model.n_units, record),
      x_(model.n_regressors()),
      normals_(Vector::Zero(model.n_units)),
      noise_(Vector::Zero(model.n_units)),
      y_(model.n_units),
      r_(model.n_units) {
  check_shape("weights", weights.rows(), weights.cols(), model.n_units, model.n_regressors());
  check_shape("noise_root", noise_root.rows(), noise_root.cols(), model.n_units, model.n_units);
  check_rows("weights", weights_);
  check_rows("noise_root", noise_root_.transpose());
}

const Vector& Network::step(VectorView u) {
  check_size("stimulus", u.size(), model_.n_inputs);
  check_values("stimulus", u);
  history_.regressor(u, x_);
  Random random = random_;  // a step that fails draws nothing
  const bool counts = model_.likelihood == Likelihood::poisson;
  if (!counts) random.fill_normal(normals_);
  noise_.noalias() = noise_root_ * normals_;
  y_ = noise_;
  y_.noalias() += weights_ * x_;
  model_.nonlinearity->forward(y_, r_);
  const double limit = counts ? kLargestRate : kLargestValue;
  if (!(r_.array().abs() <= limit).all()) {
    fail("the network's response is not finite or exceeds ", limit,
         ": it is unstable and has overflowed");
  }
  if (counts) draw_counts(random);
  log_.next_row() = noise_;
  log_.commit();
  random_ = random;
  history_.push(u, r_);
  return r_;
}

void Network::draw_counts(Random& random) {
  for (Index i = 0; i < r_.size(); ++i) {
    const double count = draw_poisson(random, r_[i]);
    noise_[i] = count - r_[i];
    r_[i] = count;
  }
}

void Network::save(Snapshot& snapshot) const {
  random_.save(snapshot);
  history_.save(snapshot);
  snapshot.put("record", log_.to_rows());
}

void Network::restore(const Snapshot& snapshot) {
  random_.restore(snapshot);
  history_.restore(snapshot);
  log_.assign(snapshot.unchecked("record"));
}

}  // namespace dopt
