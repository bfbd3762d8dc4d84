#include "dopt/base/checks.hpp"

#include <algorithm>
#include <cmath>

namespace dopt {
namespace {

Index first_beyond(const double* values, Index size, double limit) {
  Index i = 0;
  while (i < size && std::abs(values[i]) <= limit) ++i;
  return i;
}

// The usual case in one vector pass: a sum of magnitudes is NaN or large if any entry is.
bool clearly_within(VectorView values, double limit) { return values.cwiseAbs().sum() <= limit; }

// Without a branch per entry, so that it runs in vector code.
bool exactly_symmetric(MatrixView matrix) {
  Index differences = 0;
  for (Index j = 0; j < matrix.cols(); ++j) {
#pragma omp simd reduction(+ : differences)
    for (Index i = 0; i < j; ++i) differences += matrix(i, j) != matrix(j, i) ? 1 : 0;
  }
  return differences == 0;
}

}  // namespace

void check_shape(const char* name, Index rows, Index cols, Index expected_rows,
                 Index expected_cols) {
  if (rows == expected_rows && cols == expected_cols) return;
  fail(name, " must have shape (", expected_rows, ", ", expected_cols, "), got (", rows, ", ", cols,
       ")");
}

void check_values(const char* name, VectorView values, double limit) {
  if (clearly_within(values, limit)) return;
  const Index i = first_beyond(values.data(), values.size(), limit);
  if (i == values.size()) return;
  fail(name, " must be finite and at most ", limit, " in magnitude, got ", values[i], " at index ",
       i);
}

void check_rows(const char* name, RowsView rows, double limit) {
  const bool contiguous = rows.outerStride() == rows.cols();
  if (contiguous && clearly_within(Eigen::Map<const Vector>(rows.data(), rows.size()), limit))
    return;
  for (Index i = 0; i < rows.rows(); ++i) {
    const Index j = first_beyond(rows.row(i).data(), rows.cols(), limit);
    if (j == rows.cols()) continue;
    fail(name, " must be finite and at most ", limit, " in magnitude, got ", rows(i, j), " at row ",
         i, ", column ", j);
  }
}

void check_symmetric(const char* name, MatrixView matrix, double limit) {
  const Index n = matrix.rows();
  check_shape(name, n, matrix.cols(), n, n);
  check_rows(name, matrix.transpose(), limit);
  if (exactly_symmetric(matrix)) return;
  constexpr double kTolerance = 1e-6;  // admits a matrix that was computed in single precision
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i < j; ++i) {
      const double scale = std::sqrt(std::abs(matrix(i, i))) * std::sqrt(std::abs(matrix(j, j)));
      if (std::abs(matrix(i, j) - matrix(j, i)) <=
          kTolerance * std::max(scale, std::abs(matrix(i, j)))) {
        continue;
      }
      fail(name, " must be symmetric, got ", matrix(i, j), " and ", matrix(j, i),
           " at the mirrored entries (", i, ", ", j, ")");
    }
  }
}

}  // namespace dopt
