#include "dopt/refinement/signals.hpp"

namespace dopt {

Rows mode_responses(Complex pole, RowsView signals) {
  const Index count = signals.rows();
  Rows out((pole.imag() == 0 ? 1 : 2) * count, signals.cols());
  for (Index i = 0; i < count; ++i) {
    const auto drive = [&](Index t) { return signals(i, t); };
    if (pole.imag() == 0) {
      run_pole(pole.real(), out.cols(), drive, [&](Index t, double y) { out(i, t) = y; });
      continue;
    }
    run_pole(pole, out.cols(), drive, [&](Index t, Complex y) {
      out(i, t) = y.real();
      out(count + i, t) = y.imag();
    });
  }
  return out;
}

}  // namespace dopt
