// Walks a recording step by step, and says in any error at which row it arose.
#pragma once

#include "dopt/base/checks.hpp"

namespace dopt::bindings {

// `first_row` is the number of the first row in the user's recording.
template <class Visit>
void for_each_step(RowsView inputs, RowsView responses, Index first_row, Visit visit) {
  check_shape("inputs", inputs.rows(), inputs.cols(), responses.rows(), inputs.cols());
  for (Index t = 0; t < inputs.rows(); ++t) {
    try {
      visit(t, inputs.row(t).transpose(), responses.row(t).transpose());
    } catch (const std::invalid_argument& error) {
      fail("row ", first_row + t, " of the inputs and responses: ", error.what());
    }
  }
}

}  // namespace dopt::bindings
