// Products with a mean M that would not stay in the cache from one step of a plan to the next.
//
// Each step waits on the last only for its leading regressors. The other columns of M meet only
// stimuli, and take all the steps in one batch. A belief with a sparse M lists its entries instead.
#pragma once

#include <algorithm>
#include <vector>

#include "dopt/belief/belief.hpp"

namespace dopt {

// Regressors, drives and their adjoints have one padded column a step.
class LargeMean {
 public:
  LargeMean(Index n_units, Index n_regressors, Index horizon);

  // Returns whether the belief has listed M. If not, it takes Mᵀ, padded, which must stay as it is.
  bool start_listed(const Belief& belief);
  void start(const Matrix& transposed, Index leading);
  const Belief::Weight* begin() const { return entries_.data(); }
  const Belief::Weight* end() const { return begin() + std::max<Index>(n_entries_, 0); }

  // drives = M x is these two, first the batch and then each step in turn.
  void set_batched_drives(const Matrix& regressors, Index steps, Matrix& drives) const;
  void add_drive(Index step, const double* x, double* drive) const;
  // by_regressor += Mᵀ by_drive is these two, with the batch last.
  void add_adjoint(Index step, const double* by_drive, double* by_regressor) const;
  void add_batched_adjoints(const Matrix& by_drive, Index steps, Matrix& by_regressor) const;

 private:
  bool is_sparse() const { return n_entries_ >= 0; }
  // Calls visit(first, count) for the units of one half, a few at a time. Odd steps go backwards,
  // and so start with the weights that the last step left in the cache.
  template <class Visit>
  void for_units(Index half, Index step, Visit visit) const;
  void add_forward(Index first, Index size, Index unit, Index count, const double* x,
                   double* drive) const;
  void add_backward(Index first, Index size, Index unit, Index count, const double* by_drive,
                    double* by_regressor) const;

  const Matrix* transposed_ = nullptr;
  Index leading_ = 0;
  std::vector<Belief::Weight> entries_;  // room for as many as are worth listing
  Index n_entries_ = -1;
  mutable Matrix second_;  // the adjoints that the second half of the units give
};

}  // namespace dopt
