// Recorded signals, one a row. A row holds its trials end to end, each padded to the same steps.
#pragma once

#include <complex>

#include "dopt/base/types.hpp"

namespace dopt {

using Complex = std::complex<double>;

// y[t] = pole y[t-1] + drive(t), from rest. An unstable pole is run backward in time, where it is
// stable. That differs from the forward run by a free response alone, and stays bounded.
template <class Scalar, class Drive, class Store>
void run_pole(Scalar pole, Index steps, Drive drive, Store store) {
  constexpr double kAboveSubnormal = 1e-200;  // a decay stops here, before arithmetic gets slow
  Scalar y = 0;
  if (std::abs(pole) <= 1) {
    for (Index t = 0; t < steps; ++t) store(t, y = pole * y + (drive(t) + kAboveSubnormal));
    return;
  }
  const Scalar inverse = 1.0 / pole;
  for (Index t = steps - 1; t >= 0; --t) {
    store(t, y);
    y = inverse * (y - drive(t) + kAboveSubnormal);
  }
}

// Of 1 / (1 - pole/z) to each row. For a complex pole, the imaginary parts follow the real ones.
Rows mode_responses(Complex pole, RowsView signals);

}  // namespace dopt
