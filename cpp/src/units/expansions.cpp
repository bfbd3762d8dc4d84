#include "dopt/units/expansions.hpp"

#include <algorithm>
#include <utility>

#include "dopt/base/simd.hpp"

namespace dopt {
namespace {

using simd::kLanes;
using simd::Pack;

constexpr Index kBatch = Likelihood::Batch::kMost;
constexpr Index kTile = 3 * kLanes;      // regressors of the panel that stay in registers
constexpr double kDenseShare = 0.35;     // of the rows: beyond it, skipping the zeros costs more
constexpr Index kNarrowestPanel = 8;     // dense columns, from which a panel repays its set-up
constexpr Index kMostPairs = 4'000'000;  // numbers, unless a single pack of units needs more

// sums += A Bᵀ, for a tile A and three regressors of a tile B.
void add_products(const double* a, const double* b, Index rows, double* sums, Index stride) {
  using namespace simd;
  Pack totals[3][3];
  for (Index k = 0; k < 3; ++k) {
    for (Index p = 0; p < 3; ++p) totals[k][p] = load(sums + k * stride + p * kLanes);
  }
  for (Index t = 0; t < rows; ++t, a += kTile, b += kTile) {
    for (Index k = 0; k < 3; ++k) {
      for (Index p = 0; p < 3; ++p) {
        totals[k][p] = fma(load(a + p * kLanes), splat(b[k]), totals[k][p]);
      }
    }
  }
  for (Index k = 0; k < 3; ++k) {
    for (Index p = 0; p < 3; ++p) store(sums + k * stride + p * kLanes, totals[k][p]);
  }
}

}  // namespace

Expansions::Expansions(const Evidence& evidence, Index n_units, std::function<void()> between)
    : evidence_(evidence),
      between_(std::move(between)),
      m_(evidence.model().n_regressors()),
      places_(Indices::Zero(m_)),
      partners_(m_),
      gram_(Matrix::Zero(simd::padded(m_), m_)),
      lags_(evidence.model()),
      shift_(Vector::Zero(gram_.rows())) {
  const KeptRows& kept = evidence.kept();
  const Index stride = (kept.end() - kept.begin()) / 1024 | 1;  // a sample of the rows is enough
  double rows = 0;
  double entries = 0;
  double pairs = 0;
  for (Index t = kept.begin(); t < kept.end(); t += stride, ++rows) {
    const KeptRows::Row row = kept[t];
    for (Index e = 0; e < row.size; ++e) ++places_[row.columns[e]];
    entries += static_cast<double>(row.size);
    pairs += static_cast<double>(row.size * row.size) / 2;
  }
  slopes_per_expansion_ = 1 + pairs / (5 * entries + 40 * rows + 1);
  const auto is_dense = [&](Index count) {
    return static_cast<double>(count) > kDenseShare * rows;
  };
  const bool has_panel =
      std::count_if(places_.data(), places_.data() + m_, is_dense) >= kNarrowestPanel;
  for (Index j = 0; j < m_; ++j) {
    places_[j] = has_panel && is_dense(places_[j]) ? -1 - panel_width_++ : n_sparse_++;
  }
  panel_width_ = simd::round_up(panel_width_, kTile);
  const Index packs = std::clamp<Index>(kMostPairs / (m_ * m_ * kLanes), 1, 16 / kLanes);
  most_units_ = std::min(packs * kLanes, n_units);
  batches_.resize(static_cast<std::size_t>(most_units_));
  panel_.resize(kTile * kBatch, panel_width_ / kTile);
}

void Expansions::pass(Index first, MatrixView weights, bool curvature) {
  using namespace simd;
  first_ = first;
  count_ = weights.cols();
  const Index width = padded(count_);
  weights_.setZero(width, m_);
  for (Index j = 0; j < m_; ++j) {
    for (Index i = 0; i < count_; ++i) weights_(i, j) = weights(j, i);
  }
  shifts_.setZero(width, m_);
  for (Matrix* by_row : {&drives_, &row_weights_, &row_pulls_}) by_row->setZero(width, kBatch);
  if (curvature) {
    pairs_.setZero(width, n_sparse_ * m_);
    panel_sums_.setZero(panel_width_, panel_width_ * count_);
  }
  const KeptRows& kept = evidence_.kept();
  for (Index start = kept.begin(); start < kept.end(); start += kBatch) {
    const Index rows = std::min(kBatch, kept.end() - start);
    expand_rows(start, rows, curvature);
    for_each_strip(0, width, [&](auto strip, Index lane) {
      constexpr Index kPacks = decltype(strip)::value;
      for (Index t = 0; t < rows; ++t) {
        const KeptRows::Row row = kept[start + t];
        Pack pulls[kPacks];
        for (Index p = 0; p < kPacks; ++p) pulls[p] = load(&row_pulls_(lane + p * kLanes, t));
        double* shifts = shifts_.data() + lane;
        for (Index e = 0; e < row.size; ++e) {
          double* sums = shifts + row.columns[e] * width;
          const Pack value = splat(row.values[e]);
          for (Index p = 0; p < kPacks; ++p) {
            store(sums + p * kLanes, fma(value, pulls[p], load(sums + p * kLanes)));
          }
        }
        if (curvature) add_pairs<kPacks>(row, &row_weights_(lane, t), lane);
      }
    });
    if (curvature && panel_width_ > 0) add_panel(start, rows);
    if (between_) between_();
  }
}

// Sets row_weights_ and row_pulls_. Without curvature, the pulls are the slopes in the drives.
void Expansions::expand_rows(Index first_row, Index rows, bool curvature) {
  using namespace simd;
  const Index width = weights_.rows();
  Likelihood::Batch* batches = batches_.data();
  for_each_strip(0, width, [&](auto strip, Index lane) {
    constexpr Index kPacks = decltype(strip)::value;
    const double* weights = weights_.data() + lane;
    for (Index t = 0; t < rows; ++t) {
      const KeptRows::Row row = evidence_.kept()[first_row + t];
      Pack drives[kPacks];
      for (Index p = 0; p < kPacks; ++p) drives[p] = splat(0);
      for (Index e = 0; e < row.size; ++e) {
        const double* column = weights + row.columns[e] * width;
        for (Index p = 0; p < kPacks; ++p) {
          drives[p] = fma(splat(row.values[e]), load(column + p * kLanes), drives[p]);
        }
      }
      for (Index p = 0; p < kPacks; ++p) store(&drives_(lane + p * kLanes, t), drives[p]);
    }
  });
  for (Index t = 0; t < rows; ++t) {
    const KeptRows::Row row = evidence_.kept()[first_row + t];
    const double* drives = &drives_(0, t);
    for (Index i = 0; i < count_; ++i) {
      batches[i].outputs[t] = row.output(first_ + i);
      batches[i].drives[t] = drives[i];
    }
  }
  for (Index i = 0; i < count_; ++i) {
    Likelihood::Batch& batch = batches[i];
    batch.size = rows;
    evidence_.expand(first_ + i, first_row, batch);
    for (Index t = 0; t < kBatch && !curvature; ++t) {
      batch.pulls[t] -= batch.weights[t] * batch.drives[t];
    }
    for (Index t = 0; t < rows; ++t) {
      row_weights_(i, t) = batch.weights[t];
      row_pulls_(i, t) = batch.pulls[t];
    }
  }
}

// Each sparse entry meets the entries up to itself, and the later ones that are in the panel.
template <Index Packs>
void Expansions::add_pairs(const KeptRows::Row& row, const double* weights, Index lane) {
  using namespace simd;
  const Index width = pairs_.rows();
  Index* later = partners_.data();
  Index n_later = 0;
  for (Index a = row.size - 1; a >= 0; --a) {
    const Index place = places_[row.columns[a]];
    if (place < 0) {
      later[n_later++] = a;
      continue;
    }
    Pack factors[Packs];
    for (Index p = 0; p < Packs; ++p) {
      factors[p] = mul(splat(row.values[a]), load(weights + p * kLanes));
    }
    double* pairs = &pairs_(lane, place * m_);
    const auto meet = [&](Index b) {
      double* sums = pairs + row.columns[b] * width;
      const Pack value = splat(row.values[b]);
      for (Index p = 0; p < Packs; ++p) {
        store(sums + p * kLanes, fma(value, factors[p], load(sums + p * kLanes)));
      }
    };
    for (Index b = 0; b <= a; ++b) meet(b);
    for (Index k = 0; k < n_later; ++k) meet(later[k]);
  }
}

void Expansions::add_panel(Index first_row, Index rows) {
  using namespace simd;
  panel_.setZero();
  for (Index t = 0; t < rows; ++t) {
    const KeptRows::Row row = evidence_.kept()[first_row + t];
    for (Index e = 0; e < row.size; ++e) {
      const Index k = -1 - places_[row.columns[e]];
      if (k >= 0) panel_(t * kTile + k % kTile, k / kTile) = row.values[e];
    }
  }
  alignas(64) double weighted[kTile * kBatch];
  for (Index i = 0; i < count_; ++i) {
    for (Index j = 0; j < panel_width_; j += kTile) {
      for (Index t = 0; t < rows; ++t) {
        for (Index e = t * kTile; e < (t + 1) * kTile; e += kLanes) {
          store(weighted + e, mul(splat(row_weights_(i, t)), load(&panel_(e, j / kTile))));
        }
      }
      for (Index k = 0; k < j + kTile; k += 3) {
        add_products(weighted, &panel_(k % kTile, k / kTile), rows,
                     &panel_sums_(j, i * panel_width_ + k), panel_width_);
      }
    }
  }
}

void Expansions::gather(Index unit, Gathered& out) {
  const Index i = unit - first_;
  for (Index j = 0; j < m_; ++j) {
    shift_[j] = shifts_(i, j);
    for (Index k = 0; k <= j; ++k) {
      const Index a = places_[j];
      const Index b = places_[k];
      gram_(j, k) = gram_(k, j) = a >= 0   ? pairs_(i, a * m_ + k)
                                  : b >= 0 ? pairs_(i, b * m_ + j)
                                           : panel_sums_(-1 - a, i * panel_width_ - 1 - b);
    }
  }
  lags_.read(gram_);
  out.is_blank = true;
  out.add(gram_, lags_.band(), shift_.data());
}

void Expansions::copy_slope(Index unit, Vector& out) const {
  for (Index j = 0; j < m_; ++j) out[j] = shifts_(unit - first_, j);
}

}  // namespace dopt
