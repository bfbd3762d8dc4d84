#include "dopt/refinement/initial_states.hpp"

#include <utility>

namespace dopt {

Rows free_responses(const std::vector<Complex>& poles, const PlantRecord& record) {
  const Index steps = record.steps();
  const auto order = static_cast<Index>(poles.size());
  Rows out = Rows::Zero(2 * order, record.size());
  for (Index k = 0; k < order; ++k) {
    const Complex pole = poles.data()[k];
    const bool grows = pole.real() > 0;
    const Complex decay = std::exp(grows ? -pole : pole);
    for (Index trial = 0; trial < record.trials(); ++trial) {
      Complex value = pole.imag() < 0 ? Complex(0, 1) : 1;
      for (Index done = 0; done < steps && std::norm(value) > kAboveSubnormal; ++done) {
        const Index step = grows ? steps - 1 - done : done;
        if (free_age(pole, record, trial, step) != 0) value *= decay;
        out(k, trial * steps + step) = value.real();
        out(order + k, trial * steps + step) = value.imag();
      }
    }
  }
  return out;
}

InitialStates::InitialStates(Rows free, Index trials)
    : basis_(std::move(free)),
      overlaps_(basis_.rows() * basis_.rows(), trials),
      inverse_squares_(basis_.rows(), trials) {
  const Index steps = basis_.cols() / trials;
  for (Index k = 0; k < basis_.rows(); ++k) {
    const auto square = [&](Index trial) {
      return inner_product(&basis_(k, trial * steps), &basis_(k, trial * steps), steps);
    };
    for (Index trial = 0; trial < trials; ++trial)
      inverse_squares_(k, trial) = ridge_of(square(trial));
    reduce(row(basis_, k), k, row(overlaps_, k * basis_.rows()));
    for (Index trial = 0; trial < trials; ++trial)
      inverse_squares_(k, trial) = 1 / (inverse_squares_(k, trial) + square(trial));
  }
}

void InitialStates::reduce(double* signal, Index order, double* along) const {
  const Index trials = inverse_squares_.cols();
  for (Index k = 0; k < order; ++k) {
    for (Index trial = 0, steps = basis_.cols() / trials; trial < trials; ++trial) {
      const double* basis = row(basis_, k) + trial * steps;
      double* own = signal + trial * steps;
      const double share = inverse_squares_(k, trial) * inner_product(basis, own, steps);
      add_signal(-share, basis, steps, own);
      if (along != nullptr) along[k * trials + trial] = share;
    }
  }
}

Rows InitialStates::estimate(double* signal) const {
  const Index order = basis_.rows();
  Rows states(order, inverse_squares_.cols());
  reduce(signal, order, states.data());
  for (Index k = order - 1; k > 0; --k) {
    for (Index j = 0; j < k; ++j) {
      for (Index trial = 0; trial < states.cols(); ++trial)
        states(j, trial) -= states(k, trial) * overlaps_(k * order + j, trial);
    }
  }
  return states;
}

}  // namespace dopt
