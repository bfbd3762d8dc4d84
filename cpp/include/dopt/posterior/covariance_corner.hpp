// The bottom right corner of a posterior's P as a dense matrix, kept current step by step.
// Multiplying it out of the factors costs size³, so it follows the updates instead, and is
// renewed from the factors a column at a time.
#pragma once

#include "dopt/posterior/posterior.hpp"

namespace dopt {

class CovarianceCorner {
 public:
  explicit CovarianceCorner(Index size) : matrix_(size, size), fresh_diagonal_(size) {}

  const Matrix& get(const Posterior& posterior);
  // To be called after every update of the posterior.
  void follow(const Posterior& posterior);
  // To be called when the posterior has changed in any other way.
  void discard() { current_ = false; }

  void save(Snapshot& snapshot, const std::string& name) const;
  void restore(const Snapshot& snapshot, const std::string& name);

 private:
  void apply_update(const Posterior& posterior);
  void renew(const Posterior& posterior, Index column);

  Matrix matrix_;
  Vector fresh_diagonal_;  // at each column's last renewal, and grown with P since
  bool current_ = false;
};

}  // namespace dopt
