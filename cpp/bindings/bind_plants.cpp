// The tuned prior, and the responses of a linear plant.
#include "bindings.hpp"

namespace dopt::bindings {

void bind_plants(py::module_& /*module*/) {}

}  // namespace dopt::bindings
