#include "dopt/units/propagation.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/cholesky.hpp"

namespace dopt {
namespace {

constexpr double kDivergedWeight = 1e6;  // in units of its scale
constexpr double kLeastPivot = 1e-15;    // of its diagonal entry

}  // namespace

Propagation::Propagation(Index capacity, Index most_lags)
    : factor_(padded_square(capacity)),
      root_(factor_),
      slopes_(Matrix::Zero(factor_.rows(), most_lags)),
      inverse_(Matrix::Zero(most_lags, most_lags)),
      block_(inverse_),
      target_(Vector::Zero(most_lags)),
      least_(target_),
      work_(Vector::Zero(factor_.rows())) {}

void Propagation::start_site(Unit& unit, Index first, const Connection& prior, double probability) {
  for (Index lag = 0; lag < prior.lags; ++lag) {
    unit.site_precision.row(first + lag).setZero();
    unit.site_precision(first + lag, lag) =
        prior.slab_precision[lag] / std::max(probability, kLeastSpread);
    unit.site_shift[first + lag] = prior.slab_precision[lag] * prior.slab_mean[lag];
  }
}

// Where rounding has left Σ⁻¹ indefinite, its diagonal is raised until it is not.
void Propagation::solve(Unit& unit, const GramBlocks& gram) {
  const Index n = unit.size;
  const Index padded = simd::padded(n);
  const Indices& origins = unit.origins;
  for (const double slack : {0.0, 1e-14, 1e-12, 1e-10, 1e-8, 1e-5, 1e-2, 1.0}) {
    for (Index b = 0, first = 0; b < n; ++b) {
      if (origins[b] != origins[first]) first = b;
      factor_.col(b).head(padded).setZero();
      for (Index a = b; a < n; ++a) {
        factor_(a, b) = gram.columns(unit.columns[a], b) * gram.inverse_noise;
        if (origins[a] == origins[b]) factor_(a, b) += unit.site_precision(a, b - first);
      }
      factor_(b, b) = std::abs(factor_(b, b)) * (1 + slack);
    }
    if (cholesky(factor_, n, kLeastPivot) == n) break;
  }
  // R = L⁻ᵀ is upper triangular, and Σ = R Rᵀ.
  for (Index b = 0; b < n; ++b) {
    auto column = root_.col(b).head(padded);
    for (Index a = 0; a < b; ++a) work_[a] = -factor_(b, a);
    column.setZero();
    simd::multiply(root_.data(), root_.rows(), b, b, work_.data(), column.data());
    column[b] = 1;
    column /= factor_(b, b);
  }
  auto covariance = unit.covariance();
  for (Index b = 0; b < n; ++b) {
    for (Index a = b; a < n; ++a) work_[a] = root_(b, a);
    covariance.col(b).setZero();
    simd::multiply(&root_(0, b), root_.rows(), b + 1, n - b, &work_[b], &covariance(0, b));
    for (Index a = 0; a < b; ++a) covariance(b, a) = covariance(a, b);
  }
  unit.mean.setZero();
  auto mean = unit.mean.head(n);
  for (Index k = 0; k < n; ++k) {
    mean[k] = gram.shift[unit.columns[k]] * gram.inverse_noise + unit.site_shift[k];
  }
  solve_lower(factor_.topLeftCorner(n, n), mean);
  solve_lower_transposed(factor_.topLeftCorner(n, n), mean);
}

void Propagation::cavity(const Unit& unit, Index first, Connection& connection) {
  const Index lags = connection.lags;
  inverse_.topLeftCorner(lags, lags) = unit.covariance().block(first, first, lags, lags);
  for (Index a = 0; a < lags; ++a) least_[a] = kLeastPivot * std::abs(inverse_(a, a));
  invert_small(inverse_, lags, least_.data());
  for (Index b = 0; b < lags; ++b) {
    // Exactly symmetric, or each round would magnify what is not.
    for (Index a = b; a < lags; ++a) {
      connection.precision(a, b) = connection.precision(b, a) = block_(a, b) = block_(b, a) =
          inverse_(a, b) - unit.site_precision(first + a, b);
    }
    connection.shift[b] = target_[b] =
        inverse_.col(b).head(lags).dot(unit.mean.segment(first, lags)) - unit.site_shift[first + b];
  }
}

// A spread above 1 could make the site's precision negative; the rest is kept as `excess`.
void Propagation::match(Unit& unit, Index first, const Connection& connection, double damping) {
  const Connection& c = connection;
  const Index lags = c.lags;
  auto site = unit.site_precision.block(first, 0, lags, lags);
  auto site_shift = unit.site_shift.segment(first, lags);
  const double p = c.probability;
  const double spread = std::clamp(c.spread, kLeastSpread, 1.0);
  for (Index b = 0; b < lags; ++b) {
    double shift = -c.shift[b];
    for (Index a = 0; a < lags; ++a) {
      const double wanted = (c.precision(a, b) + (a == b ? c.slab_precision[a] : 0)) / spread;
      shift += wanted * p * c.mean[a];
      site(a, b) += (1 - damping) * (wanted - c.precision(a, b) - site(a, b));
      block_(a, b) += site(a, b);
    }
    site_shift[b] += (1 - damping) * (shift - site_shift[b]);
    target_[b] += site_shift[b];
  }
  move_marginal(unit, first, lags);
  for (Index a = 0; a < lags; ++a) {
    const double variance = p * (c.variance[a] + (1 - p) * c.mean[a] * c.mean[a]);
    unit.excess[first + a] = std::max(variance - unit.covariance()(first + a, first + a), 0.0);
  }
}

// Gives a connection the marginal with precision block_ and shift target_. The other weights
// follow by regression on it; inverse_ holds its precision so far.
void Propagation::move_marginal(Unit& unit, Index first, Index lags) {
  const Index n = unit.size;
  const Index padded = simd::padded(n);
  auto covariance = unit.covariance();
  for (Index a = 0; a < lags; ++a) least_[a] = kLeastPivot * std::abs(block_(a, a));
  invert_small(block_, lags, least_.data());
  for (Index b = 0; b < lags; ++b) {
    simd::multiply(&covariance(0, first), padded, n, lags, &inverse_(0, b), &slopes_(0, b));
    least_[b] = block_.col(b).head(lags).dot(target_.head(lags)) - unit.mean[first + b];
  }
  block_.topLeftCorner(lags, lags) -= covariance.block(first, first, lags, lags);
  for (Index b = 0; b < lags; ++b) {
    simd::add_scaled(unit.mean.data(), least_[b], &slopes_(0, b), padded, unit.mean.data());
    simd::multiply(slopes_.data(), slopes_.rows(), n, lags, &block_(0, b), work_.data());
    // Columns before this connection are not read again until the next solve.
    for (Index k = first; k < n; ++k) {
      simd::add_scaled(&covariance(0, k), slopes_(k, b), work_.data(), padded, &covariance(0, k));
    }
  }
}

// The residuals' sum of squares, over the rows less the weights that they determine. Until some
// rows are to spare, the outputs' own spread makes up for them.
double Propagation::estimate_noise(const Unit& unit, const GramBlocks& gram,
                                   const Outputs& outputs) {
  const auto [rows, total, spread] = outputs;
  const auto covariance = unit.covariance();
  double residual = total;
  double determined = 0;
  for (Index b = 0; b < unit.size; ++b) {
    double fitted = 0;
    for (Index a = 0; a < unit.size; ++a) {
      const double entry = gram.columns(unit.columns[a], b);
      fitted += entry * unit.mean[a];
      determined += entry * covariance(a, b) * gram.inverse_noise;
    }
    residual += unit.mean[b] * (fitted - 2 * gram.shift[unit.columns[b]]);
  }
  const double spare = std::max(rows - std::max(determined, 0.0), 0.0);
  const double borrowed = 2 * std::exp(-spare / 2) + 1e-12 * rows;
  return (std::max(residual, 1e-13 * total) + borrowed * spread * spread) / (spare + borrowed);
}

void Propagation::condition(const Unit& unit, const GramBlocks& gram, Index rows,
                            Vector& explained) const {
  const Index n = unit.size;
  Matrix& z = gram.columns;
  simd::for_each_strip(0, rows, [&](auto strip, Index first) {  // which stays in the cache
    using namespace simd;
    constexpr Index kPacks = decltype(strip)::value;
    const Pack scale = splat(gram.inverse_noise);
    double product[kPacks * kLanes];
    Pack squares[kPacks];
    multiply_strip<kPacks>(&z(first, 0), z.rows(), n, unit.mean.data(), product);
    for (Index p = 0; p < kPacks; ++p) {
      double* shift = &gram.shift[first + p * kLanes];
      store(shift, mul(sub(load(shift), load(product + p * kLanes)), scale));
      squares[p] = splat(0);
    }
    for (Index k = n - 1; k >= 0; --k) {
      multiply_strip<kPacks>(&z(first, 0), z.rows(), k + 1, &root_(0, k), product);
      for (Index p = 0; p < kPacks; ++p) {
        const Pack entries = mul(load(product + p * kLanes), scale);
        store(&z(first + p * kLanes, k), entries);
        squares[p] = fma(entries, entries, squares[p]);
      }
    }
    for (Index p = 0; p < kPacks; ++p) store(&explained[first + p * kLanes], squares[p]);
  });
}

bool Propagation::has_diverged(const Unit& unit, VectorView scales) {
  const Index n = unit.size;
  const double sum = unit.mean.sum() + unit.covariance().sum() + unit.excess.head(n).sum() +
                     unit.site_shift.head(n).sum() + unit.site_precision.topRows(n).sum();
  return !std::isfinite(sum) ||
         (unit.mean.head(n).array().abs() > kDivergedWeight * scales.head(n).array()).any();
}

}  // namespace dopt
