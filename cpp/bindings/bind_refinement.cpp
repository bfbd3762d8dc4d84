// The filters of a refinement's inner loop.
#include <pybind11/complex.h>

#include "bindings.hpp"
#include "dopt/refinement/path.hpp"
#include "dopt/refinement/whitener.hpp"

namespace dopt::bindings {

void bind_refinement(py::module_& module) {
  py::class_<Path>(module, "Path", py::module_local())
      .def(py::init<Index, Index, int, VectorView>())
      .def("poles", &Path::poles)
      .def("pole_slopes", &Path::pole_slopes)
      .def("respond", &Path::respond)
      .def("slopes", &Path::slopes);
  py::class_<Whitener>(module, "Whitener", py::module_local())
      .def(py::init<VectorView, const Eigen::Ref<const Whitener::Mask>&>())
      .def("whiten", &Whitener::whiten)
      .def("transposed", &Whitener::transposed)
      .def("count", &Whitener::count)
      .def("white_share", &Whitener::white_share);
  module.def("remove_states", remove_states);
  module.def("mode_responses", mode_responses);
}

}  // namespace dopt::bindings
