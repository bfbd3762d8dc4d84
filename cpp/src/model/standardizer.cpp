#include "dopt/model/standardizer.hpp"

namespace dopt {

Standardizer::Standardizer(const Model& model)
    : intercept_(model.intercept),
      shifts_(Vector::Zero(model.n_regressors())),
      scales_(Vector::Ones(model.n_regressors())),
      inverse_scales_(scales_) {
  if (model.features && !model.features->factors().front().empty()) products_ = model.features;
  if (!intercept_) return;
  for (Index j = 1; j < shifts_.size(); ++j) entries_.push_back({j, 0, j, 1});
  if (!products_) return;

  // Each factor is either kept, or replaced by its shift.
  const auto columns = product_columns(*products_, model.n_states());
  entries_.resize(static_cast<std::size_t>(model.n_states() - 1));
  for (const auto& factors : products_->factors()) {
    const Index j = columns.at(factors);
    std::map<std::pair<Index, Index>, double> counts{{{0, j}, 1}};
    for (std::size_t chosen = 1; chosen + 1 < std::size_t{1} << factors.size(); ++chosen) {
      FeatureMap::Factors kept;
      FeatureMap::Factors shifted;
      for (std::size_t k = 0; k < factors.size(); ++k) {
        ((chosen >> k) % 2 == 1 ? kept : shifted).push_back(factors[k]);
      }
      ++counts[{columns.at(kept), columns.at(shifted)}];
    }
    for (const auto& [parts, count] : counts)
      entries_.push_back({j, parts.first, parts.second, count});
  }
}

void Standardizer::set(VectorView offsets, VectorView scales) {
  shifts_ = -offsets;
  scales_ = scales;
  if (intercept_) scales_[0] = 1;
  if (products_) {
    products_->evaluate(shifts_);
    products_->evaluate(scales_);
  }
  scales_ = scales_.cwiseMax(1e-100).cwiseMin(1e100);
  inverse_scales_ = scales_.cwiseInverse();
  for (Entry& entry : entries_) entry.value = entry.count * shifts_[entry.quotient];
}

void Standardizer::apply(double* v) const {
  for (auto e = entries_.rbegin(); e != entries_.rend(); ++e)
    v[e->column] += e->value * v[e->divisor];
  Eigen::Map<Vector>(v, scales_.size()).array() *= inverse_scales_.array();
}

void Standardizer::apply_transposed(double* v) const {
  Eigen::Map<Vector>(v, scales_.size()).array() *= inverse_scales_.array();
  for (const Entry& e : entries_) v[e.divisor] += e.value * v[e.column];
}

void Standardizer::solve(double* v) const {
  Eigen::Map<Vector>(v, scales_.size()).array() *= scales_.array();
  for (const Entry& e : entries_) v[e.column] -= e.value * v[e.divisor];
}

void Standardizer::solve_transposed(double* v) const {
  for (auto e = entries_.rbegin(); e != entries_.rend(); ++e)
    v[e->divisor] -= e->value * v[e->column];
  Eigen::Map<Vector>(v, scales_.size()).array() *= scales_.array();
}

}  // namespace dopt
