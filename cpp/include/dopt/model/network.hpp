// A simulated plant of the model's form, which starts at rest.
#pragma once

#include "dopt/base/random.hpp"
#include "dopt/base/step_log.hpp"
#include "dopt/model/history.hpp"

namespace dopt {

class Network {
 public:
  // weights is A, (d, m). The noise is noise_root times standard normal values.
  // Counts have no use for it, and their noise is the count less its rate.
  Network(const Model& model, RowsView weights, MatrixView noise_root, std::uint64_t seed,
          Index record = kKeepAll);

  // The response to u, valid until the next step.
  const Vector& step(VectorView u);

  const Model& model() const { return model_; }
  const Rows& weights() const { return weights_; }
  const Vector& last_noise() const { return noise_; }
  const StepLog& noise_log() const { return log_; }
  History& history() { return history_; }

  void save(Snapshot& snapshot) const;
  void restore(const Snapshot& snapshot);

 private:
  Model model_;
  Rows weights_;
  Matrix noise_root_;
  Random random_;
  History history_;
  StepLog log_;
  Vector x_;
  Vector normals_;
  Vector noise_;
  Vector y_;
  Vector r_;
};

}  // namespace dopt
