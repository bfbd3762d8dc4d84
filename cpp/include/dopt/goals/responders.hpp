// What a network with given weights does to an input, without noise. Weights come as Mᵀ, (m, d).
#pragma once

#include <complex>

#include "dopt/model/history.hpp"

namespace dopt {

// The response from rest, less the response to no input.
class TimeResponder {
 public:
  TimeResponder(const Model& model, Index steps);

  void load(MatrixView weights);
  // Each has one step a row; so do the differences that are written.
  void respond(RowsView inputs, Eigen::Ref<Rows> regressors, Eigen::Ref<Rows> responses);
  // Each unit's g', averaged over all steps since `load`.
  const Vector& slopes() const { return slopes_; }

 private:
  void simulate(RowsView inputs, Eigen::Ref<Rows> regressors, Eigen::Ref<Rows> responses);

  Model model_;
  History history_;
  Matrix weights_;
  Rows no_inputs_;
  Rows idle_regressors_;
  Rows idle_responses_;
  Vector drive_;
  Vector slope_;
  Vector slopes_;
  double steps_taken_ = 0;
};

// For a linear network, at z = exp(2πi f):   H = (I - Σ F[i] z^(-1-i))⁻¹,
//                                             G = H Σ B[j] z^(-delay-j).
class FrequencyResponder {
 public:
  using Complex = std::complex<double>;
  using ComplexRows = Eigen::Matrix<Complex, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

  explicit FrequencyResponder(const Model& model);

  void respond(MatrixView weights, double frequency);
  auto to_noise() const { return system_.middleCols(model_.n_units, model_.n_units); }  // H
  auto to_inputs() const { return system_.rightCols(model_.n_inputs); }                 // G
  // The regressor under a unit sinusoid on one input.
  void regressor(Index input, VectorRef real, VectorRef imaginary) const;

 private:
  void eliminate();

  Model model_;
  Eigen::VectorXcd phases_;  // of the regressors
  ComplexRows system_;       // [H⁻¹  I  H⁻¹G], and once solved [I  H  G]
};

}  // namespace dopt
