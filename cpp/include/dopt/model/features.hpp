// Further regressors f(z), beside the lagged state: x = [z; f(z)]. Matrices have one x a column.
#pragma once

#include <array>
#include <map>
#include <vector>

#include "dopt/base/types.hpp"

namespace dopt {

class FeatureMap {
 public:
  virtual ~FeatureMap() = default;

  // The entries of z whose product a feature is, in rising order. Empty if it is no product.
  using Factors = std::vector<Index>;
  const std::vector<Factors>& factors() const { return factors_; }
  Index size() const { return static_cast<Index>(factors_.size()); }

  // An entry of the Jacobian that is not always zero. Both are columns of x.
  struct Dependence {
    Index feature;
    Index state;
  };
  Index n_dependences() const { return static_cast<Index>(dependences_.size()); }

  // Writes f(z) below each z.
  virtual void evaluate(MatrixRef regressors) const = 0;
  // Writes a row for each dependence, from whole regressors.
  virtual void differentiate(MatrixView regressors, MatrixRef slopes) const = 0;
  // Whether a call costs much more than a column of it.
  virtual bool prefers_batches() const { return false; }

  // With one column of slopes: adds to the gradient in z what comes through the features.
  void pull_back(const double* slopes, double* by_x) const {
    for (const auto& [feature, state] : dependences_) by_x[state] += *slopes++ * by_x[feature];
  }

 protected:
  std::vector<Factors> factors_;
  std::vector<Dependence> dependences_;
};

// Products of entries of z. Each comes after all of its divisors.
class Polynomial final : public FeatureMap {
 public:
  Polynomial(Index n_states, std::vector<Factors> factors);

  void evaluate(MatrixRef regressors) const override;
  void differentiate(MatrixView regressors, MatrixRef slopes) const override;

 private:
  struct Quotient {
    Index column;  // of a feature divided by an entry of z
    double power;  // of that entry in the feature
  };
  Index n_states_;
  std::vector<Quotient> quotients_;          // one for each dependence
  std::vector<std::array<Index, 2>> pairs_;  // the two columns whose product each feature is
};

// The column of x that holds each product, an entry of z included.
std::map<FeatureMap::Factors, Index> product_columns(const FeatureMap& features, Index n_states);

}  // namespace dopt
