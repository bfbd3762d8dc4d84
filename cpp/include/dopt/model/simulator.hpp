// What a network with given weights does over time, without noise. Weights come as Mᵀ, (m, d), and
// all else has one step a column.
#pragma once

#include "dopt/model/extent.hpp"
#include "dopt/model/history.hpp"

namespace dopt {

// The one policy for overflow: a predicted response is at most this large, and zero for NaN. An
// unstable network's fourth powers then stay finite.
inline constexpr double kLargestResponse = 1e60;
void keep_finite(VectorRef responses);

class Simulator {
 public:
  Simulator(const Model& model, Index steps);

  // From rest.
  void run(MatrixView weights, MatrixView inputs);
  // From the middle of the responses that were seen, and within `margin` of them.
  void run_within(MatrixView weights, MatrixView inputs, const Extent& extent, double margin);

  // Of the last run.
  const Matrix& regressors() const { return regressors_; }
  const Matrix& responses() const { return responses_; }
  const Matrix& slopes() const { return slopes_; }  // g'
  // False where a response was confined, and so forgot its past.
  bool is_free(Index unit, Index step) const { return is_free_(unit, step); }

 private:
  void go_on(MatrixView weights, MatrixView inputs, const Extent& extent, double margin);

  Model model_;
  History history_;
  Matrix regressors_;
  Matrix responses_;
  Matrix slopes_;
  Eigen::Array<bool, Eigen::Dynamic, Eigen::Dynamic> is_free_;
  Vector drive_;
};

// The response from rest, less the response to no input.
class TimeResponder {
 public:
  TimeResponder(const Model& model, Index steps);

  void load(MatrixView weights);
  void respond(MatrixView inputs);
  auto regressors() const { return simulator_.regressors() - idle_regressors_; }
  auto responses() const { return simulator_.responses() - idle_responses_; }
  // The responses to a kick of the first drives. Each unit's g' is its mean since `load`.
  Eigen::Map<const Matrix> impulse_response(VectorView kick);

 private:
  LagBlock lags_;
  Simulator simulator_;
  Matrix weights_;
  Matrix no_inputs_;
  Matrix idle_regressors_;
  Matrix idle_responses_;
  Vector impulse_;  // after a silence as long as the lags
  Vector slopes_;
  double steps_taken_ = 0;
};

}  // namespace dopt
