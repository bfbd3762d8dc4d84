#include "dopt/model/features.hpp"

#include <algorithm>
#include <utility>

#include "dopt/base/checks.hpp"

namespace dopt {

std::map<FeatureMap::Factors, Index> product_columns(const FeatureMap& features, Index n_states) {
  std::map<FeatureMap::Factors, Index> columns;
  Index j = 0;
  for (; j < n_states; ++j) columns[{j}] = j;
  for (const auto& factors : features.factors()) columns[factors] = j++;
  return columns;
}

Polynomial::Polynomial(Index n_states, std::vector<Factors> factors) : n_states_(n_states) {
  factors_ = std::move(factors);
  const auto columns = product_columns(*this, n_states);
  Index j = n_states;
  for (const Factors& term : factors_) {
    if (term.size() < 2) fail("a product needs two factors");
    for (auto entry = term.begin(); entry != term.end();) {
      const auto next = std::upper_bound(entry, term.end(), *entry);
      Factors rest(term.begin(), entry);
      rest.insert(rest.end(), entry + 1, term.end());
      const auto quotient = columns.find(rest);
      if (*entry < 0 || *entry >= n_states || quotient == columns.end() || quotient->second >= j) {
        fail("a product must come after its divisors");
      }
      dependences_.push_back({j, *entry});
      quotients_.push_back({quotient->second, static_cast<double>(next - entry)});
      entry = next;
    }
    pairs_.push_back({quotients_.back().column, term.back()});
    ++j;
  }
}

void Polynomial::evaluate(MatrixRef regressors) const {
  for (Index t = 0; t < regressors.cols(); ++t) {
    double* x = regressors.col(t).data();
    double* feature = x + n_states_;
    for (const auto& [a, b] : pairs_) *feature++ = x[a] * x[b];
  }
}

void Polynomial::differentiate(MatrixView regressors, MatrixRef slopes) const {
  for (Index t = 0; t < regressors.cols(); ++t) {
    const double* x = regressors.col(t).data();
    double* slope = slopes.col(t).data();
    for (const auto& [column, power] : quotients_) *slope++ = power * x[column];
  }
}

}  // namespace dopt
