#include "dopt/belief/covariance_product.hpp"

#include <algorithm>

#include "dopt/base/halves.hpp"

namespace dopt {
namespace {

constexpr Index kMostVectors = 3 * simd::kLanes;  // with a panel's four columns, 12 registers
// A group of panels stays in the second cache, and a band of the vectors' rows in the first.
constexpr Index kPanelsInGroup = 4;
constexpr Index kRowsInBand = 128;

// f = Uᵀx for the columns of one panel and Packs × kLanes vectors.
template <Index Packs>
struct PanelCoordinates {
  simd::Pack f[Panels::kWidth][Packs];
};

// f += U[first:end, panel]ᵀ x[first:end]
template <Index Packs>
void gather_band(const double* panel, Index first, Index end, const double* x,
                 PanelCoordinates<Packs>& coordinates) {
  using namespace simd;
  PanelCoordinates<Packs> sums = coordinates;
  x += first * Packs * kLanes;
  for (const double* tile = panel + first * Panels::kWidth; tile < panel + end * Panels::kWidth;
       tile += Panels::kWidth * kLanes) {
    for (Index lane = 0; lane < kLanes; ++lane, x += Packs * kLanes) {
      for (Index c = 0; c < Panels::kWidth; ++c) {
        const Pack entry = splat(tile[c * kLanes + lane]);
        for (Index p = 0; p < Packs; ++p) {
          sums.f[c][p] = fma(entry, load(x + p * kLanes), sums.f[c][p]);
        }
      }
    }
  }
  coordinates = sums;
}

// out[first:end] += U[first:end, panel] f, while the same rows of the panel `coming` are fetched.
template <Index Packs>
void scatter_band(const double* panel, const double* coming, Index first, Index end,
                  const PanelCoordinates<Packs>& coordinates, double* out) {
  using namespace simd;
  const PanelCoordinates<Packs> held = coordinates;
  out += first * Packs * kLanes;
  for (Index tile = first * Panels::kWidth; tile < end * Panels::kWidth;
       tile += Panels::kWidth * kLanes) {
    for (Index lane = 0; lane < kLanes; ++lane, out += Packs * kLanes) {
      if (lane % 2 == 0) Eigen::internal::prefetch(coming + tile + lane * Panels::kWidth);
      Pack sums[Packs];
      for (Index p = 0; p < Packs; ++p) sums[p] = load(out + p * kLanes);
      for (Index c = 0; c < Panels::kWidth; ++c) {
        const Pack entry = splat(panel[tile + c * kLanes + lane]);
        for (Index p = 0; p < Packs; ++p) sums[p] = fma(entry, held.f[c][p], sums[p]);
      }
      for (Index p = 0; p < Packs; ++p) store(out + p * kLanes, sums[p]);
    }
  }
}

// out += U D Uᵀ x, one group of U's columns at a time. A half takes every other group.
template <Index Packs>
void add_factored_product(const FactoredCovariance& factors, Index half, const double* x,
                          double* out) {
  const Panels& unit = factors.unit();
  const Index panels = unit.panel_count();
  for (Index group = half * kPanelsInGroup; group < panels; group += 2 * kPanelsInGroup) {
    const Index end = std::min(group + kPanelsInGroup, panels);
    PanelCoordinates<Packs> coordinates[kPanelsInGroup] = {};
    for (Index row = 0; row < unit.height(end - 1); row += kRowsInBand) {
      for (Index k = group; k < end; ++k) {
        gather_band(unit.panel(k), row, std::min(row + kRowsInBand, unit.height(k)), x,
                    coordinates[k - group]);
      }
    }
    for (Index k = group; k < end; ++k) {
      for (Index c = 0; c < Panels::kWidth; ++c) {
        const simd::Pack variance = simd::splat(factors.diagonal()[k * Panels::kWidth + c]);
        for (simd::Pack& f : coordinates[k - group].f[c]) f = simd::mul(variance, f);
      }
    }
    for (Index row = 0; row < unit.height(end - 1); row += kRowsInBand) {
      for (Index k = group; k < end; ++k) {
        scatter_band(unit.panel(k), unit.panel(std::min(k + 2 * kPanelsInGroup, panels - 1)), row,
                     std::min(row + kRowsInBand, unit.height(k)), coordinates[k - group], out);
      }
    }
  }
}

}  // namespace

CovarianceProduct::CovarianceProduct(Index size)
    : given_(Vector::Zero(Panels::padded(size) * kMostVectors)),
      products_(Matrix::Zero(given_.size(), 2)) {}

void CovarianceProduct::multiply(const Posterior& posterior, MatrixView x, MatrixRef out) {
  const Index m = posterior.n_regressors();
  const FactoredCovariance* factors = posterior.factors();
  if (factors == nullptr) {
    for (Index r = 0; r < x.cols(); ++r) {
      posterior.covariance_product_tail(x.col(r).head(m), out.col(r).head(m));
    }
    return;
  }
  for (Index first = 0; first < x.cols(); first += kMostVectors) {
    const Index count = std::min(kMostVectors, x.cols() - first);
    Eigen::Map<Matrix> given(given_.data(), simd::padded(count), Panels::padded(m));
    given.setZero();
    given.topLeftCorner(count, m) = x.block(0, first, m, count).transpose();
    in_halves(m * m * given.rows(), [&](Index half) {
      double* sums = products_.col(half).data();
      std::fill_n(sums, given.size(), 0.0);
      if (count > 2 * simd::kLanes) {
        add_factored_product<3>(*factors, half, given.data(), sums);
      } else if (count > simd::kLanes) {
        add_factored_product<2>(*factors, half, given.data(), sums);
      } else {
        add_factored_product<1>(*factors, half, given.data(), sums);
      }
    });
    simd::add_scaled(products_.data(), 1, products_.col(1).data(), given.size(), given.data());
    out.block(0, first, m, count) = given.topLeftCorner(count, m).transpose();
  }
}

// P[i,i] = Σ_{j ≥ i} U[i,j]² D[j], so only U's last corner is read.
void CovarianceProduct::last_variances(const Posterior& posterior, VectorRef out) {
  using namespace simd;
  const FactoredCovariance* factors = posterior.factors();
  if (factors == nullptr) {
    out = posterior.variances().tail(out.size());
    return;
  }
  const Panels& unit = factors->unit();
  const Index first = unit.cols() - out.size();
  given_.head(Panels::padded(unit.cols())).setZero();
  for (Index k = first / Panels::kWidth; k < unit.panel_count(); ++k) {
    for (Index i = first / kLanes * kLanes; i < unit.height(k); i += kLanes) {
      Pack total = load(&given_[i]);
      for (Index c = 0; c < Panels::kWidth; ++c) {
        const Pack entries = load(unit.panel(k) + i * Panels::kWidth + c * kLanes);
        const Pack variance = splat(factors->diagonal()[k * Panels::kWidth + c]);
        total = fma(mul(variance, entries), entries, total);
      }
      store(&given_[i], total);
    }
  }
  out = given_.segment(first, out.size());
}

}  // namespace dopt
