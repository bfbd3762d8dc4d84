#include "dopt/refinement/plant_fit.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "dopt/base/checks.hpp"
#include "dopt/base/cholesky.hpp"

namespace dopt {
namespace {

constexpr double kNoiseNudge = 1e-6;    // for slopes by finite differences
constexpr double kLeastFreedom = 0.25;  // the share of the innovations that states must leave

}  // namespace

Rows OutputFit::cleaned(RowsView signals) const {
  Rows white = whitener->whiten(signals);
  for (Index k = 0; k < white.rows(); ++k) initial.remove(row(white, k));
  return white;
}

PlantFit::PlantFit(SharedRecord record, Terms terms, const Whiteners& whiteners)
    : record_(std::move(record)), terms_(std::move(terms)) {
  check_size("whiteners", static_cast<Index>(whiteners.size()), record_->outputs.rows());
  for (const auto& term : terms_) {
    n_numbers_ += term->numbers.size();
    n_weights_ += term->columns.rows();
    for (const Complex pole : term->poles) {
      poles_.push_back(pole);
      misfit_ += growth_cost(pole) * pole.real() + slowness(pole) * slowness(pole);
    }
  }
  if (record_->starts_free) free_ = free_responses(poles_, *record_);
  const Rows columns = stacked_columns(terms_, *record_);
  for (const auto& whitener : whiteners) {
    const auto i = static_cast<Index>(outputs_.size());
    outputs_.push_back(fit_output(i, columns, whitener));
    misfit_ += record_->counts[i] * std::log(outputs_.back().variance);
  }
  if (std::isnan(misfit_)) misfit_ = kInfinity;
}

double PlantFit::slowness(Complex pole) const {
  const double share = -pole.real() * kSlowShare * static_cast<double>(record_->steps());
  return share > 0 && share < 1 ? -2 * std::log(share) : 0;
}

// An unstable pole multiplies the innovations by its size, unless the noise is known.
double PlantFit::growth_cost(Complex pole) const {
  return pole.real() > 0 && !record_->knows_noise ? 2 * record_->counts.maxCoeff() : 0;
}

OutputFit PlantFit::fit_output(Index i, const Rows& columns,
                               std::shared_ptr<const Whitener> whitener) const {
  const Index n = columns.cols();
  const Index size = columns.rows();
  check_size("a whitener's steps", whitener->size(), n);
  OutputFit fit;
  fit.whitener = std::move(whitener);
  if (free_.size() > 0)
    fit.initial = {fit.whitener->whiten(free_.topRows(n_poles())), record_->trials()};
  fit.columns = fit.cleaned(columns);
  fit.residuals = fit.innovations = Eigen::Map<const Vector>(row(record_->outputs, i), n);
  fit.whitener->whiten(fit.residuals.data(), 1, fit.innovations.data());
  fit.initial.remove(fit.innovations.data());
  fit.weights.resize(size);
  for (Index k = 0; k < size; ++k)
    fit.weights[k] = inner_product(row(fit.columns, k), fit.innovations.data(), n);
  fit.root = products(fit.columns, fit.columns);
  for (Index k = 0; k < size; ++k) fit.root(k, k) += ridge_of(fit.root(k, k));
  if (cholesky(fit.root, size) < size) fit.weights.setConstant(kNaN);
  solve_lower(fit.root.topRows(size), fit.weights);
  solve_lower_transposed(fit.root.topRows(size), fit.weights);

  for (Index k = 0; k < size; ++k)
    add_signal(-fit.weights[k], row(columns, k), n, fit.residuals.data());
  fit.whitener->whiten(fit.residuals.data(), 1, fit.innovations.data());
  fit.states = fit.initial.estimate(fit.innovations.data());
  for (Index k = 0, steps = record_->steps(); k < fit.states.rows(); ++k) {
    for (Index trial = 0; trial < fit.states.cols(); ++trial) {
      add_signal(-fit.states(k, trial), row(free_, k) + trial * steps, steps,
                 fit.residuals.data() + trial * steps);
    }
  }

  const auto count = static_cast<double>(fit.whitener->count());
  const double freedom = count - static_cast<double>(fit.initial.size());
  fit.freedom = std::max(freedom, 1.0);
  if (freedom > kLeastFreedom * count) {
    fit.variance = inner_product(fit.innovations.data(), fit.innovations.data(), n) / freedom +
                   record_->least_variances[i];
  }
  return fit;
}

const OutputFit& PlantFit::output(Index i) const {
  if (i < 0 || i >= record_->outputs.rows()) fail("there is no output ", i);
  return outputs_.data()[i];
}

Vector PlantFit::numbers(bool with_noise) const {
  std::vector<double> found;
  const auto add = [&](const Vector& own) {
    found.insert(found.end(), own.data(), own.data() + own.size());
  };
  for (const auto& term : terms_) add(term->numbers);
  for (const OutputFit& output : outputs_) {
    if (with_noise) add(output.whitener->numbers());
  }
  return Eigen::Map<const Vector>(found.data(), static_cast<Index>(found.size()));
}

Vector PlantFit::strides(bool with_noise) const {
  Vector found = Vector::Ones(numbers(with_noise).size());
  Index at = 0;
  for (const auto& term : terms_) {
    if (term->numbers.size() > 0) found[at] = term->first_stride;
    at += term->numbers.size();
  }
  return found;
}

// Only what changes is worked out again.
PlantFit PlantFit::moved(VectorView to) const {
  const bool with_noise = to.size() > n_numbers_;
  check_size("numbers", to.size(), numbers(with_noise).size());
  Index at = 0;
  const auto replace = [&](auto& part, const Vector& now) {
    const Vector then = to.segment(std::exchange(at, at + now.size()), now.size());
    if (!std::equal(now.data(), now.data() + now.size(), then.data())) part = part->at(then);
  };
  Terms terms = terms_;
  for (auto& term : terms) replace(term, term->numbers);
  Whiteners whiteners;
  for (const OutputFit& output : outputs_) {
    whiteners.push_back(output.whitener);
    if (with_noise) replace(whiteners.back(), output.whitener->numbers());
  }
  return {record_, std::move(terms), whiteners};
}

// A free response exp(pole × age) has the slope age × exp(pole × age).
void PlantFit::add_state_slopes(const OutputFit& output, const Term& term, Index first,
                                double* out) const {
  const Index n = record_->size();
  const Index steps = record_->steps();
  Rows moved(2, n);
  for (Index k = 0; k < term.poles.size(); ++k) {
    for (Index trial = 0, t = 0; trial < record_->trials(); ++trial) {
      for (Index step = 0; step < steps; ++step, ++t) {
        const double size =
            output.states(first + k, trial) * free_age(term.poles[k], *record_, trial, step);
        moved(0, t) = size * free_(first + k, t);
        moved(1, t) = size * free_(n_poles() + first + k, t);
      }
    }
    for (Index j = 0; j < term.numbers.size(); ++j) {
      add_signal(term.pole_slopes(j, k).real(), row(moved, 0), n, out + j * n);
      add_signal(-term.pole_slopes(j, k).imag(), row(moved, 1), n, out + j * n);
    }
  }
}

Rows PlantFit::jacobian(Index i, bool with_noise) const {
  return slopes_of(output(i), std::vector<bool>(terms_.size(), true), with_noise);
}

Rows PlantFit::slopes_of(const OutputFit& output, const std::vector<bool>& moving,
                         bool with_noise) const {
  const Index n = record_->size();
  const Vector& noise = output.whitener->numbers();
  Index count = 0;
  for (std::size_t k = 0; k < terms_.size(); ++k)
    count += moving[k] ? terms_[k]->numbers.size() : 0;
  Rows slopes = Rows::Zero(count + (with_noise ? noise.size() : 0), n);
  double* out = slopes.data();
  Index weight = 0;
  Index pole = 0;
  for (std::size_t k = 0; k < terms_.size(); ++k) {
    const Term& term = *terms_[k];
    if (moving[k]) {
      term.add_slopes(&output.weights[weight], out);
      if (free_.size() > 0) add_state_slopes(output, term, pole, out);
      out += term.numbers.size() * n;
    }
    weight += term.columns.rows();
    pole += term.poles.size();
  }
  output.whitener->whiten(slopes.data(), count, slopes.data());
  for (Index k = 0; k < count; ++k) output.initial.remove(row(slopes, k));
  if (!with_noise) return slopes;
  Vector here(n);
  output.whitener->whiten(output.residuals.data(), 1, here.data());
  for (Index k = 0; k < noise.size(); ++k, out += n) {
    Vector nudged = noise;
    nudged[k] += kNoiseNudge;
    output.whitener->at(nudged)->whiten(output.residuals.data(), 1, out);
#pragma omp simd
    for (Index t = 0; t < n; ++t) out[t] = (here.data()[t] - out[t]) * (1 / kNoiseNudge);
  }
  return slopes;
}

PlantFit::NormalEquations PlantFit::normal_equations(bool with_noise,
                                                     const std::vector<Index>& held) const {
  std::vector<bool> moving;
  std::vector<Index> places;  // of the Jacobian's rows
  Index at = 0;
  for (const auto& term : terms_) {
    const Index end = at + term->numbers.size();
    const auto is_own = [&](Index place) { return at <= place && place < end; };
    moving.push_back(std::count_if(held.begin(), held.end(), is_own) < end - at);
    for (; at < end; ++at) {
      if (moving.back()) places.push_back(at);
    }
  }
  const std::size_t shared = places.size();
  const Index size = numbers(with_noise).size();
  NormalEquations equations{Matrix::Zero(size, size), Vector::Zero(size)};
  for (Index i = 0; i < record_->outputs.rows(); ++i) {
    const OutputFit& fit = output(i);
    const Rows rows = slopes_of(fit, moving, with_noise);
    places.resize(shared);
    while (static_cast<Index>(places.size()) < rows.rows()) places.push_back(at++);
    const Index linear = fit.columns.rows();
    const Matrix gram = products(rows, rows);
    Matrix across = products(fit.columns, rows);
    const double weight = record_->counts[i] / fit.freedom / fit.variance;
    for (Index a = 0; a < rows.rows(); ++a) {
      solve_lower(fit.root.topRows(linear), across.col(a).head(linear));
      equations.downhill[places.data()[a]] +=
          weight * inner_product(row(rows, a), fit.innovations.data(), rows.cols());
      for (Index b = 0; b <= a; ++b) {
        const double taken = inner_product(across.col(a).data(), across.col(b).data(), linear);
        equations.hessian(places.data()[a], places.data()[b]) += weight * (gram(a, b) - taken);
      }
    }
  }
  add_pole_priors(equations);
  return equations;
}

void PlantFit::add_pole_priors(NormalEquations& equations) const {
  Index at = 0;
  for (const auto& term : terms_) {
    for (Index k = 0; k < term->poles.size(); ++k) {
      const Complex pole = term->poles[k];
      const double pull = slowness(pole) > 0 ? 2 / pole.real() : 0;
      for (Index a = 0; a < term->numbers.size(); ++a) {
        const double rate = term->pole_slopes(a, k).real();
        equations.downhill[at + a] += rate * (pull * slowness(pole) - growth_cost(pole) / 2);
        for (Index b = 0; b <= a; ++b)
          equations.hessian(at + a, at + b) += pull * pull * rate * term->pole_slopes(b, k).real();
      }
    }
    at += term->numbers.size();
  }
}

}  // namespace dopt
