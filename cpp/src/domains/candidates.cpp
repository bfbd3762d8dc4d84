#include "dopt/domains/candidates.hpp"

#include <algorithm>

#include "dopt/base/checks.hpp"
#include "dopt/base/simd.hpp"

namespace dopt {
namespace {

constexpr Index kTileRows = 32;
using Scores = Eigen::Array<double, kTileRows, 1>;

// Each channel's least value for sign = -1, and its largest for +1.
Vector extremes(RowsView rows, double sign) {
  if (rows.size() == 0) fail("rows must hold at least one stimulus");
  check_rows("rows", rows, kLargestWeight);
  return sign * (sign * rows).colwise().maxCoeff();
}

// The last tile is filled up with copies of the last row.
Matrix to_tiles(RowsView rows) {
  const Index count = simd::round_up(rows.rows(), kTileRows);
  Matrix tiles(kTileRows, count / kTileRows * rows.cols());
  for (Index i = 0; i < count; ++i) {
    tiles.row(i % kTileRows).segment(i / kTileRows * rows.cols(), rows.cols()) =
        rows.row(std::min(i, rows.rows() - 1));
  }
  return tiles;
}

void copy_from_tiles(const Matrix& tiles, Index row, VectorRef u) {
  u = tiles.row(row % kTileRows).segment(row / kTileRows * u.size(), u.size());
}

// Of each stretch of a large library, the stimulus furthest from the mean and the first one.
Rows shortlist_of(RowsView rows) {
  constexpr Index kStretches = 256;
  if (rows.rows() <= 2 * kStretches) return rows;
  const Eigen::RowVectorXd mean = rows.colwise().mean();
  const Vector distances = (rows.rowwise() - mean).rowwise().squaredNorm();
  Rows shortlist(2 * kStretches, rows.cols());
  for (Index k = 0; k < kStretches; ++k) {
    const Index first = k * rows.rows() / kStretches;
    Index furthest = 0;
    distances.segment(first, (k + 1) * rows.rows() / kStretches - first).maxCoeff(&furthest);
    shortlist.row(2 * k) = rows.row(first + furthest);
    shortlist.row(2 * k + 1) = rows.row(first);
  }
  return shortlist;
}

// The first row with the least score; score(tile) gets a pointer to the tile's first column.
template <class Score>
Index least_row(const Matrix& tiles, Index channels, Score score) {
  Index best = 0;
  double least = kInfinity;
  for (Index tile = 0; tile * channels < tiles.cols(); ++tile) {
    const Scores scores = score(tiles.col(tile * channels).data());
    if (!(scores.minCoeff() < least)) continue;
    least = scores.minCoeff(&best);
    best += tile * kTileRows;
  }
  return best;
}

}  // namespace

Candidates::Candidates(RowsView rows)
    : Domain(extremes(rows, -1), extremes(rows, 1)),
      count_(rows.rows()),
      library_(to_tiles(rows)),
      shortlist_(to_tiles(shortlist_of(rows))) {}

// uᵀHu + 2bᵀu = 2 Σ_j u[j] (b[j] + ½ H[j,j] u[j] + Σ_{i<j} H[i,j] u[i])
void Candidates::solve(const Quadratic& quadratic, double sign, Solution& solution) const {
  const Index row = least_row(library_, size(), [&](const double* tile) {
    Scores total = Scores::Zero();
    Scores earlier;
    for (Index j = 0; j < size(); ++j) {
      simd::multiply(tile, kTileRows, kTileRows, j, quadratic.h.col(j).data(), earlier.data());
      const Eigen::Map<const Scores> level(tile + j * kTileRows);
      total += level * (earlier + quadratic.b[j] + 0.5 * quadratic.h(j, j) * level);
    }
    return Scores(sign * total);
  });
  copy_from_tiles(library_, row, solution.u);
  solution.conclude(quadratic.at(solution.u), 0);
}

void Candidates::maximize(const Quadratic& quadratic, const Effort& /*effort*/,
                          Solution& solution) {
  solve(quadratic, -1, solution);
}

void Candidates::minimize(const Quadratic& quadratic, const Effort& /*effort*/,
                          Solution& solution) {
  solve(quadratic, 1, solution);
}

void Candidates::move_to_nearest(const Matrix& tiles, VectorRef u) const {
  const Index row = least_row(tiles, size(), [&](const double* tile) {
    Scores total = Scores::Zero();
    for (Index j = 0; j < size(); ++j) {
      total += (Eigen::Map<const Scores>(tile + j * kTileRows) - u[j]).square();
    }
    return total;
  });
  copy_from_tiles(tiles, row, u);
}

void Candidates::draw_uniform(Random& random, VectorRef u) {
  copy_from_tiles(library_, random.below(count_), u);
}

}  // namespace dopt
