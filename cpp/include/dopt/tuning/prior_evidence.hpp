// How well a prior of some shape explains the rows, computed in slices of about m² operations.
//
// In standardized channels, and in units of its noise variance, the weights of output i are
//   shared ~ N(0, S)   +   on its own past: ρ at the last step + N(0, O),
// with S and O diagonal and fading with lag. Only S can be the conjugate prior's P, so the second
// part is integrated out here, and its estimate becomes the prior's mean.
#pragma once

#include <array>

#include "dopt/base/allowance.hpp"
#include "dopt/posterior/posterior.hpp"
#include "dopt/tuning/standardized.hpp"

namespace dopt {

// Logarithms: of variances, each summed over a group of terms, and of rates of fading.
enum Knob : std::size_t {
  kOwnPast,
  kOthers,
  kInputs,
  kUnitFading,
  kInputFading,
  kUnitPowers,
  kInputPowers,
  kUnitProducts,
  kProducts,  // the last with an input, or the user's own
  kDegreeFading,
  kInputPowerFading,
  kKnobs
};
inline constexpr std::size_t kLinearKnobs = kUnitPowers;
constexpr bool is_fading(std::size_t knob) {
  return knob == kUnitFading || knob == kInputFading || knob >= kDegreeFading;
}
using PriorShape = std::array<double, kKnobs>;
inline constexpr PriorShape kUsualShape = {2, 2, 2, -2, -2, -3, -1, -3, -3, -0.5, -2};

class PriorEvidence {
 public:
  explicit PriorEvidence(const Model& model);

  void load(const Triangle& triangle) { data_.load(model_, triangle); }
  // Whether the knob changes anything in this model.
  bool responds_to(Knob knob) const;

  void start(const PriorShape& shape);
  // Returns whether it has finished, after which the two calls below are valid.
  bool advance(Allowance& allowance);
  // -ln p(rows, shape) up to a constant, for outputs with independent noise.
  double cost() const { return cost_; }
  void write_prior(Posterior& prior);

 private:
  // A feature's group, its factors beyond two, and their mean lag as responses and as inputs.
  struct Term {
    Knob group;
    double excess_degree;
    double unit_lag;
    double input_lag;
  };
  static std::vector<Term> terms_of(const Model& model);
  double total(const PriorShape& shape, Knob knob) const;
  void share_among_terms(const PriorShape& shape);
  void whiten(Index k, Index count);
  void subtract_signal(Index k, Index count);
  void eliminate(Index first, Index k, Index count);
  void finish_column(Index first, Index k);
  Index border() const;
  void fit_own_past(Index unit);
  void conclude();
  double misfit(Index unit) const;

  Model model_;
  std::vector<Term> terms_;
  Standardized data_;
  Index n_past_;  // columns that hold responses
  Index n_weights_;
  Vector shared_;  // the diagonals of S and of O's root
  Vector own_;
  Index slice_ = 0;
  double cost_ = 0;

  // With R the rows, L Lᵀ = I + R S Rᵀ. Below L, from the row `border()` on, is the transpose of
  // L⁻¹ R in the columns of responses and of y.
  Matrix factor_;
  Matrix weighted_;

  // Of each unit, with a its last response: aᵀa, aᵀy and yᵀy once its own past is integrated out,
  // and the weights of that past, over O's root, that explain a and y.
  Matrix series_;  // its lags, a and y, one a row
  Matrix gram_;
  Matrix to_residuals_;
  Eigen::Matrix3Xd products_;
  Matrix own_for_last_;
  Matrix own_for_output_;
  double persistence_ = 0;  // ρ

  Rows mean_;
  Matrix root_;
  Vector scatter_;
};

}  // namespace dopt
