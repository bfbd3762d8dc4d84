// P times a block of vectors, straight from a posterior's U D Uᵀ. One reading of U serves a dozen
// vectors, and there is no copy of P to keep current.
#pragma once

#include "dopt/posterior/posterior.hpp"

namespace dopt {

class CovarianceProduct {
 public:
  explicit CovarianceProduct(Index size);

  // out = P x, for one vector a column. Rows beyond P's size are left alone. out may be x.
  void multiply(const Posterior& posterior, MatrixView x, MatrixRef out);
  // The last entries of P's diagonal.
  void last_variances(const Posterior& posterior, VectorRef out);

 private:
  // The vectors side by side: entry i of each, then entry i + 1 of each.
  Vector given_;
  Matrix products_;  // from each half of U
};

}  // namespace dopt
