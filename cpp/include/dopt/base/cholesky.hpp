// Cholesky factors that never allocate (Eigen's blocked LLT does, on large matrices).
#pragma once

#include "dopt/base/types.hpp"

namespace dopt {

// Overwrites the lower triangle of A with L, where A = L Lᵀ. Stops at the first pivot that is not
// above `tolerance` times its diagonal entry, and returns the number of finished columns.
Index cholesky(MatrixRef a, double tolerance = 0);

// Overwrites the upper triangle G with the full symmetric matrix G Gᵀ.
void square_upper(MatrixRef g);

// v ← (L Lᵀ)⁻¹ v, in two halves.
void solve_lower(MatrixView l, VectorRef v);
void solve_lower_transposed(MatrixView l, VectorRef v);

// The Cholesky factor of a copy. Fails, naming the argument, unless it is positive definite.
Matrix checked_cholesky(const char* name, MatrixView a);

}  // namespace dopt
