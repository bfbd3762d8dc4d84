// The unknown state in which each trial starts, which adds a free response of each pole.
#pragma once

#include <algorithm>
#include <vector>

#include "dopt/refinement/signals.hpp"

namespace dopt {

// Of exp(pole × age), or of i times that for the lower pole of a pair: first the real parts, which
// are the free responses, and then the imaginary ones.
Rows free_responses(const std::vector<Complex>& poles, const PlantRecord& record);

// The age of a step: since the skipped ones, or for an unstable pole back from its trial's end.
inline double free_age(Complex pole, const PlantRecord& record, Index trial, Index step) {
  if (pole.real() > 0) return std::min(static_cast<double>(step) - record.lengths[trial], 0.0);
  return static_cast<double>(std::max<Index>(step - record.skipped, 0));
}

class InitialStates {
 public:
  InitialStates() = default;
  // From whitened free responses.
  InitialStates(Rows free, Index trials);

  // Takes from each trial of a whitened signal what its states explain.
  void remove(double* signal) const { reduce(signal, basis_.rows(), nullptr); }
  // The same, and returns the states, one pole a row.
  Rows estimate(double* signal) const;

  Index size() const { return inverse_squares_.size(); }

 private:
  void reduce(double* signal, Index order, double* along) const;

  // By Gram and Schmidt, in each trial: free = R basis, with R lower triangular of unit diagonal.
  Rows basis_;
  Rows overlaps_;         // R[k, j] of each trial, in row k × order + j
  Rows inverse_squares_;  // of the basis, (order, trials)
};

}  // namespace dopt
