// What a network with given weights does to a sinusoid. Weights come as Mᵀ, (m, d).
#pragma once

#include <complex>

#include "dopt/model/model.hpp"

namespace dopt {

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
