#include "dopt/model/network.hpp"

#include <cmath>

#include "dopt/base/checks.hpp"

namespace dopt {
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
  model_.likelihood->draw_noise(random, normals_);
  noise_.noalias() = noise_root_ * normals_;
  if (u.size() > 0)
    model_.likelihood->draw_release(random, weights_.rightCols(u.size()), x_.tail(u.size()),
                                    noise_);
  y_ = noise_;
  y_.noalias() += weights_ * x_;
  model_.nonlinearity->forward(y_, r_);
  const double limit = model_.likelihood->largest_response();
  if (!(r_.array().abs() <= limit).all()) {
    fail("the network's response is not finite or exceeds ", limit,
         ": it is unstable and has overflowed");
  }
  model_.likelihood->draw_responses(random, r_, noise_);
  log_.next_row() = noise_;
  log_.commit();
  random_ = random;
  history_.push(u, r_);
  return r_;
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
