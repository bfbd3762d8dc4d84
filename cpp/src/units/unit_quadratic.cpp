#include "dopt/units/unit_quadratic.hpp"

#include <algorithm>

#include "dopt/base/checks.hpp"
#include "dopt/units/unit_belief.hpp"

namespace dopt {
namespace {

constexpr Index kListedGains = 2;  // for each unit, on average

// A unit that is no longer observed learns nothing, so its variance is left out.
double share_of(const Unit& unit, Index n_units) {
  return unit.presence / (unit.noise * static_cast<double>(n_units));
}

}  // namespace

UnitQuadratic::UnitQuadratic(const Model& model, Index capacity)
    : responses_(model.responses()),
      inputs_(model.inputs()),
      h_(Matrix::Zero(model.n_inputs, model.n_inputs)),
      b_(Vector::Zero(model.n_inputs)),
      pooled_(model.n_regressors()),
      drives_(Vector::Zero(model.n_units)),
      expected_(drives_),
      slopes_(drives_),
      gains_(static_cast<std::size_t>(kListedGains * model.n_units)),
      starts_(model.n_units + 1),
      effects_(gains_.size() + static_cast<std::size_t>(capacity)),
      base_(Vector::Zero(simd::padded(capacity))),
      among_units_(model.unit_lags > 0 ? model.n_units : 0,
                   model.unit_lags > 0 ? model.n_units : 0),
      product_(among_units_.rows(), model.n_inputs) {}

Quadratic UnitQuadratic::of(const UnitBelief& belief, VectorView x) {
  const Index d = belief.n_outputs();
  h_.setZero();
  b_.setZero();
  pooled_.setZero();
  double sparseness = 1;
  for (Index i = 0; i < d; ++i) {
    sparseness -= belief.unit(i).mean_probability / static_cast<double>(d);
  }
  const bool looks_ahead = responses_.lags > 0 && sparseness > 1e-12;
  const bool listed = looks_ahead && list_gains(belief, x);
  for (Index i = 0; i < d; ++i) {
    const Unit& unit = belief.unit(i);
    unit.add_excess_variance(share_of(unit, d), pooled_);
    add_own_row(unit, share_of(unit, d), x);
    if (listed) add_next_row(unit, sparseness * share_of(unit, d));
  }
  // That variance acts about the center, as the bias makes up for the rest.
  const Vector& center = belief.evidence().levels().center();
  for (Index input = 0; input < b_.size(); ++input) {
    const Index j = inputs_.column(input);
    h_(input, input) += pooled_[j];
    b_[input] -= center[j] * pooled_[j] * x[0];
  }
  for (Index i = 0; i < d && listed; ++i) {
    const double variance = pooled_[responses_.column(i)];
    if (!(next_size_ * variance < kLargestValue)) continue;
    base_[0] = expected_[i];
    add_effects(gains_.data() + starts_[i], starts_[i + 1] - starts_[i], &variance, 1, 1,
                sparseness);
  }
  if (looks_ahead && !listed) add_dense_next_row(belief, sparseness);
  return {h_, b_};
}

// Calls visit(unit, input, entry) for the entries of J that probably exist.
template <class Visit>
void UnitQuadratic::for_each_gain(const UnitBelief& belief, Visit visit) const {
  const Index first = inputs_.end() - b_.size();
  for (Index i = 0; i < belief.n_outputs(); ++i) {
    const Unit& unit = belief.unit(i);
    for (Index k = 0; k < unit.size; ++k) {
      const Index j = unit.columns[k];
      if (j >= first && j < inputs_.end() && unit.mean[k] != 0 && unit.probability[j] > 0.5) {
        visit(i, j - first, unit.presence * slopes_[i] * unit.mean[k]);
      }
    }
  }
}

bool UnitQuadratic::list_gains(const UnitBelief& belief, VectorView x) {
  const Nonlinearity& g = *belief.model().nonlinearity;
  belief.predict(x, drives_);
  g.forward(drives_, expected_);
  g.slope(drives_, expected_, slopes_);
  expected_ -= responses_.newest_in(belief.evidence().levels().center());
  next_size_ = expected_.squaredNorm();
  starts_.setZero();
  std::size_t count = 0;
  for_each_gain(belief, [&](Index i, Index input, double gain) {
    next_size_ += gain * gain;
    if (count < gains_.size()) gains_[count] = {0, input, gain};
    ++count;
    ++starts_[i + 1];
  });
  for (Index i = 0; i < belief.n_outputs(); ++i) starts_[i + 1] += starts_[i];
  return count <= gains_.size();
}

void UnitQuadratic::add_own_row(const Unit& unit, double share, VectorView x) {
  const Index first = inputs_.end() - b_.size();
  Index count = 0;
  for (Index k = 0; k < unit.size; ++k) {
    const Index j = unit.columns[k];
    const bool is_stimulus = j >= first && j < inputs_.end();
    if (is_stimulus) effects_.data()[count++] = {k, j - first, 1};
    base_[k] = is_stimulus ? 0 : x[j];
  }
  const auto covariance = unit.covariance();
  add_effects(effects_.data(), count, covariance.data(), covariance.rows(), unit.size, share);
}

void UnitQuadratic::add_next_row(const Unit& unit, double share) {
  const auto covariance = unit.covariance();
  const Index first = responses_.end() - expected_.size();
  Index count = 0;
  double trace = 0;
  for (Index k = 0; k < unit.size; ++k) {
    const Index source = unit.columns[k] - first;
    base_[k] = 0;
    if (source < 0 || source >= expected_.size()) continue;
    base_[k] = expected_[source];
    trace += covariance(k, k);
    for (Index e = starts_[source]; e < starts_[source + 1]; ++e) {
      effects_.data()[count++] = {k, gains_.data()[e].input, gains_.data()[e].factor};
    }
  }
  if (!(next_size_ * share * trace < kLargestValue)) return;
  add_effects(effects_.data(), count, covariance.data(), covariance.rows(), unit.size, share);
}

// Each term goes to both sides of H, which so stays symmetric to the bit.
void UnitQuadratic::add_effects(const Effect* effects, Index count, const double* covariance,
                                Index stride, Index size, double share) {
  for (const Effect* a = effects; a < effects + count; ++a) {
    const double* column = covariance + a->entry * stride;
    const double factor = share * a->factor;
    b_[a->input] += factor * Eigen::Map<const Vector>(column, size).dot(base_.head(size));
    h_(a->input, a->input) += factor * a->factor * column[a->entry];
    for (const Effect* b = effects; b < a; ++b) {
      const double term = factor * b->factor * column[b->entry];
      h_(b->input, a->input) += term;
      h_(a->input, b->input) += term;
    }
  }
}

void UnitQuadratic::add_dense_next_row(const UnitBelief& belief, double sparseness) {
  const Index d = belief.n_outputs();
  const Index first = responses_.end() - d;
  among_units_.setZero();
  for (Index i = 0; i < d; ++i) {
    const Unit& unit = belief.unit(i);
    const double share = share_of(unit, d);
    const auto covariance = unit.covariance();
    const auto is_newest = [&](Index k) {
      return unit.columns[k] >= first && unit.columns[k] < first + d;
    };
    for (Index b = 0; b < unit.size; ++b) {
      for (Index a = 0; a < unit.size && is_newest(b); ++a) {
        if (!is_newest(a)) continue;
        among_units_(unit.columns[a] - first, unit.columns[b] - first) += share * covariance(a, b);
      }
    }
    among_units_(i, i) += pooled_[first + i];
  }
  if (!(next_size_ * among_units_.trace() < kLargestValue)) return;
  product_.setZero();
  for_each_gain(belief, [&](Index i, Index input, double gain) {
    product_.col(input) += sparseness * gain * among_units_.col(i);
  });
  for (Index input = 0; input < b_.size(); ++input) b_[input] += product_.col(input).dot(expected_);
  for_each_gain(belief, [&](Index i, Index input, double gain) {
    h_.col(input) += gain * product_.row(i).transpose();
  });
  for (Index j = 0; j < h_.cols(); ++j) {  // this is symmetric only to rounding
    for (Index i = j + 1; i < h_.rows(); ++i) h_(j, i) = h_(i, j);
  }
}

}  // namespace dopt
