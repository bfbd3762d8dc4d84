#include "dopt/base/panel_product.hpp"

namespace dopt::simd {

// Some columns of A at a time, which then stay in the cache for all the panels.
void add_panels(Operand a, Operand b, Index rows, Index inner, Index cols, Sums out) {
  for (Index j = 0; j < inner; j += kColumnsAtOnce) {
    for (Index r = 0; r < cols; r += kPanelWidth) {
      add_panel({a.at(0, j), a.across}, b.from(j, r), rows, std::min(kColumnsAtOnce, inner - j),
                {out.at(0, r), out.across});
    }
  }
}

}  // namespace dopt::simd
