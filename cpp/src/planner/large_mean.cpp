#include "dopt/planner/large_mean.hpp"

#include <algorithm>

#include "dopt/base/halves.hpp"
#include "dopt/base/simd.hpp"

namespace dopt {
namespace {

constexpr Index kUnitsInBatch = 8;      // whose weights stay in the cache over a plan
constexpr Index kWeightsPerEntry = 12;  // that a dense product takes in the same time

}  // namespace

LargeMean::LargeMean(Index n_units, Index n_regressors, Index horizon)
    : entries_(static_cast<std::size_t>(n_units * n_regressors / kWeightsPerEntry)),
      second_(simd::padded(n_regressors), horizon) {}

void LargeMean::start(const Matrix& transposed, Index leading) {
  transposed_ = &transposed;
  leading_ = leading;
}

bool LargeMean::start_listed(const Belief& belief) {
  n_entries_ = belief.list_mean(entries_.data(), static_cast<Index>(entries_.size()));
  return is_sparse();
}

template <class Visit>
void LargeMean::for_units(Index half, Index step, Visit visit) const {
  const Index units = transposed_->cols();
  const Index middle = std::min(simd::round_up(units / 2, kUnitsInBatch), units);
  const Index end = half == 0 ? middle : units;
  const Index batches = (end - half * middle + kUnitsInBatch - 1) / kUnitsInBatch;
  for (Index k = 0; k < batches; ++k) {
    const Index i = half * middle + kUnitsInBatch * (step % 2 == 0 ? k : batches - 1 - k);
    visit(i, std::min(kUnitsInBatch, end - i));
  }
}

void LargeMean::set_batched_drives(const Matrix& regressors, Index steps, Matrix& drives) const {
  drives.leftCols(steps).setZero();
  const Index rest = is_sparse() ? 0 : transposed_->rows() - leading_;
  if (rest == 0) return;
  in_halves(rest * transposed_->cols() * steps, [&](Index half) {
    for_units(half, 0, [&](Index i, Index count) {
      for (Index h = 0; h < steps; ++h) {
        add_forward(leading_, rest, i, count, regressors.col(h).data(), drives.col(h).data());
      }
    });
  });
}

void LargeMean::add_drive(Index step, const double* x, double* drive) const {
  if (is_sparse()) {
    for (const Belief::Weight* entry = begin(); entry != end();) {
      const int unit = entry->output;
      double sum = 0;
      for (; entry != end() && entry->output == unit; ++entry) {
        sum += entry->value * x[entry->regressor];
      }
      drive[unit] += sum;
    }
    return;
  }
  const auto add_half = [&](Index half) {
    for_units(half, step,
              [&](Index i, Index count) { add_forward(0, leading_, i, count, x, drive); });
  };
  in_halves(leading_ * transposed_->cols(), add_half, step % 2);
}

void LargeMean::add_adjoint(Index step, const double* by_drive, double* by_regressor) const {
  if (is_sparse()) {
    for (const Belief::Weight& entry : *this) {
      by_regressor[entry.regressor] += entry.value * by_drive[entry.output];
    }
    return;
  }
  const auto add_half = [&](Index half) {
    double* out = half == 0 ? by_regressor : second_.data();
    if (half == 1) std::fill_n(out, leading_, 0.0);
    for_units(half, step,
              [&](Index i, Index count) { add_backward(0, leading_, i, count, by_drive, out); });
  };
  in_halves(leading_ * transposed_->cols(), add_half, step % 2);
  simd::add_scaled(by_regressor, 1, second_.data(), leading_, by_regressor);
}

void LargeMean::add_batched_adjoints(const Matrix& by_drive, Index steps,
                                     Matrix& by_regressor) const {
  const Index rest = is_sparse() ? 0 : transposed_->rows() - leading_;
  if (rest == 0) return;
  in_halves(rest * transposed_->cols() * steps, [&](Index half) {
    Matrix& out = half == 0 ? by_regressor : second_;
    if (half == 1) out.leftCols(steps).setZero();
    for_units(half, 0, [&](Index i, Index count) {
      for (Index h = 0; h < steps; ++h) {
        add_backward(leading_, rest, i, count, by_drive.col(h).data(), out.col(h).data());
      }
    });
  });
  by_regressor.leftCols(steps) += second_.leftCols(steps);
}

// These two are over `size` regressors from `first`, and `count` units from `unit`.

void LargeMean::add_forward(Index first, Index size, Index unit, Index count, const double* x,
                            double* drive) const {
  using namespace simd;
  const double* weights[kUnitsInBatch];
  Pack sums[kUnitsInBatch];
  for (Index k = 0; k < kUnitsInBatch; ++k) {
    weights[k] = transposed_->col(unit + std::min(k, count - 1)).data();
    sums[k] = splat(0);
  }
  for (Index j = first; j < first + size; j += kLanes) {
    const Pack values = load(x + j);
    for (Index k = 0; k < kUnitsInBatch; ++k) sums[k] = fma(load(weights[k] + j), values, sums[k]);
  }
  for (Index k = 0; k < kUnitsInBatch; ++k) {
    if (k < count) drive[unit + k] += sum(sums[k]);
  }
}

void LargeMean::add_backward(Index first, Index size, Index unit, Index count,
                             const double* by_drive, double* by_regressor) const {
  using namespace simd;
  const double* weights[kUnitsInBatch];
  Pack factors[kUnitsInBatch];
  for (Index k = 0; k < kUnitsInBatch; ++k) {
    weights[k] = transposed_->col(unit + std::min(k, count - 1)).data();
    factors[k] = splat(k < count ? by_drive[unit + k] : 0);
  }
  for (Index j = first; j < first + size; j += kLanes) {
    Pack total = load(by_regressor + j);
    for (Index k = 0; k < kUnitsInBatch; ++k) total = fma(load(weights[k] + j), factors[k], total);
    store(by_regressor + j, total);
  }
}

}  // namespace dopt
