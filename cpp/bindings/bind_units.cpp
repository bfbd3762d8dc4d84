// A belief for each unit.
#include "bindings.hpp"

namespace dopt::bindings {

void bind_units(py::module_& /*module*/) {}

}  // namespace dopt::bindings
