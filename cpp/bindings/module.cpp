// The extension module. It is built once per instruction set, under the name DOPT_MODULE.
#include "bindings.hpp"
#include "dopt/base/halves.hpp"

#define DOPT_DEFINE_MODULE(name, variable) PYBIND11_MODULE(name, variable)

DOPT_DEFINE_MODULE(DOPT_MODULE, module) {
  using namespace dopt::bindings;
  module.attr("compiler") = DOPT_COMPILER;
  module.attr("vector_instructions") = Eigen::SimdInstructionSetsInUse();
  module.attr("eigen_version") =
      py::str("{}.{}.{}").format(EIGEN_WORLD_VERSION, EIGEN_MAJOR_VERSION, EIGEN_MINOR_VERSION);
  module.def("start_second_core", dopt::start_second_core);
  bind_posterior(module);
  bind_features(module);
  bind_model(module);
  bind_solvers(module);
  bind_beliefs(module);
  bind_experiment(module);
  bind_units(module);
  bind_wiring(module);
  bind_mapping(module);
  bind_plants(module);
  bind_refinement(module);
}
