// Cholesky factors that never allocate (Eigen's blocked LLT does, on large matrices).
#pragma once

#include "dopt/base/types.hpp"

namespace dopt {

// Room for a square matrix, with each column padded to whole vector packs.
Matrix padded_square(Index size);

// Overwrites the lower triangle of the top left n × n block A of a padded matrix with L, where
// A = L Lᵀ; the rest of those columns is scratch. Stops at the first pivot that is not above
// `tolerance` times its diagonal entry, leaves it there, and returns its index; else n.
Index cholesky(MatrixRef padded, Index n, double tolerance = 0);

// L with zeros above it, or fewer columns than rows if A is not positive definite.
Matrix cholesky_of(MatrixView a);

// The same, but it fails, naming the argument, unless A is positive definite.
Matrix checked_cholesky(const char* name, MatrixView a);

// Overwrites the upper triangle G with the full symmetric matrix G Gᵀ.
void square_upper(MatrixRef g);

// v ← (L Lᵀ)⁻¹ v, in two halves.
void solve_lower(MatrixView l, VectorRef v);
void solve_lower_transposed(MatrixView l, VectorRef v);

}  // namespace dopt
