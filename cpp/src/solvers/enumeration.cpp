#include "dopt/solvers/enumeration.hpp"

#include <algorithm>

#include "dopt/base/simd.hpp"

namespace dopt {
namespace {

constexpr std::int64_t kUnitsPerScan = 8;

double sign_of_bit(std::int64_t pattern, Index bit) { return ((pattern >> bit) & 1) != 0 ? -1 : 1; }

Index lowest_bit(std::int64_t number) {
  Index bit = 0;
  while (((number >> bit) & 1) == 0) ++bit;
  return bit;
}

}  // namespace

Enumeration::Enumeration() : signs_(kMostSigns), field_(simd::padded(kMostSigns)) {
  for (Index bit = 0; bit < kHalfBits; ++bit) {
    for (Index i = 0; i < kSide; ++i) patterns_(i, bit) = sign_of_bit(i, bit);
  }
}

std::int64_t Enumeration::cost(Index n_signs) {
  if (n_signs > kMostSigns) return std::numeric_limits<std::int64_t>::max();
  return kUnitsPerScan << std::max<Index>(n_signs - 1 - 2 * kHalfBits, 0);
}

// table(i, j) is σᵀWσ over the first `bits` signs, which are the bits of i and then those of j.
// Each bit of j doubles the table: its flip adds a term in i alone and a term in j alone.
void Enumeration::build_table(const SignProblem& problem, Index bits) {
  const Index row_bits = std::min(bits, kHalfBits);
  const auto pull_of_rows = [&](Index sign, Index count) {
    Side pull = Side::Zero();
    for (Index k = 0; k < count; ++k) pull += problem(k, sign) * patterns_.col(k);
    return pull;
  };
  Side first = Side::Zero();
  for (Index k = 1; k < row_bits; ++k)
    first += 2 * patterns_.col(k).cwiseProduct(pull_of_rows(k, k));
  table_.col(0) = first;
  for (Index sign = row_bits, filled = 1; sign < bits; ++sign, filled *= 2) {
    const Side row_pull = 2 * pull_of_rows(sign, row_bits);
    for (Index j = 0; j < filled; ++j) {
      double column_pull = 0;
      for (Index k = row_bits; k < sign; ++k) {
        column_pull += 2 * problem(k, sign) * patterns_(j, k - row_bits);
      }
      table_.col(filled + j).array() = table_.col(j).array() - (row_pull.array() + column_pull);
      table_.col(j).array() += row_pull.array() + column_pull;
    }
  }
}

double Enumeration::scan(Index bits) {
  row_terms_.setZero();
  column_terms_.setZero();
  for (Index k = 0; k < std::min(bits, kHalfBits); ++k) {
    row_terms_ += 2 * field_[k] * patterns_.col(k);
  }
  for (Index k = kHalfBits; k < bits; ++k) {
    column_terms_ += 2 * field_[k] * patterns_.col(k - kHalfBits);
  }
  using namespace simd;
  constexpr Index kPacks = std::min<Index>(kSide / kLanes, 8);  // what the registers hold
  const Index columns = column_count(bits);
  Pack overall = splat(-kInfinity);
  for (Index row = 0; row < kSide; row += kPacks * kLanes) {
    Pack best[kPacks];
    for (Pack& entry : best) entry = splat(-kInfinity);
    for (Index j = 0; j < columns; ++j) {
      const Pack term = splat(column_terms_[j]);
      for (Index p = 0; p < kPacks; ++p) {
        best[p] = max(best[p], add(load(&table_(row + p * kLanes, j)), term));
      }
    }
    for (Index p = 0; p < kPacks; ++p) {
      best[p] = add(best[p], load(&row_terms_[row + p * kLanes]));
      store(&row_best_[row + p * kLanes], best[p]);
      overall = max(overall, best[p]);
    }
  }
  return largest(overall);
}

std::int64_t Enumeration::locate(Index bits, double value) const {
  Index row = 0;
  while (row + 1 < kSide && row_best_[row] != value) ++row;
  Index column = 0;
  for (Index j = 1; j < column_count(bits); ++j) {
    if (table_(row, j) + column_terms_[j] > table_(row, column) + column_terms_[column]) column = j;
  }
  return row + column * kSide;
}

bool Enumeration::run(const SignProblem& problem, Meter& meter, Incumbent& best) {
  const Index n = problem.size();
  const Index bits = std::min(n - 1, 2 * kHalfBits);
  build_table(problem, bits);
  auto signs = signs_.head(n);
  signs.setOnes();
  signs.head(bits).setZero();
  problem.multiply(signs.data(), field_.data());
  double outer_value = signs.dot(field_.head(n));

  const std::int64_t scans = std::int64_t{1} << (n - 1 - bits);  // the last sign stays +1
  for (std::int64_t count = 1; meter.spend(kUnitsPerScan); ++count) {
    const double inner_value = scan(bits);
    if (outer_value + inner_value > best.value) {
      const std::int64_t pattern = locate(bits, inner_value);
      for (Index k = 0; k < bits; ++k) signs[k] = sign_of_bit(pattern, k);
      best.offer(signs, outer_value + inner_value);
    }
    if (count == scans) return true;
    const Index flipped = bits + lowest_bit(count);
    outer_value -= 4 * signs[flipped] * field_[flipped];
    signs[flipped] = -signs[flipped];
    simd::add_scaled(field_.data(), 2 * signs[flipped], problem.column(flipped), n, field_.data());
  }
  return false;
}

}  // namespace dopt
