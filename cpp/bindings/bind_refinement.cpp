// A refinement's inner loop.
#include <pybind11/complex.h>

#include "bindings.hpp"
#include "dopt/refinement/path.hpp"
#include "dopt/refinement/plant_fit.hpp"

namespace dopt::bindings {
namespace {

using Record = std::shared_ptr<PlantRecord>;
using Noises = std::vector<std::shared_ptr<Whitener>>;

struct Structure {
  SharedRecord record;
  Terms terms;

  PlantFit fit(const Noises& noises) const {
    return {record, terms, {noises.begin(), noises.end()}};
  }
};

Record record_of(const Rows& inputs, const Rows& before, const Rows& outputs, const Vector& lengths,
                 const Vector& counts, const Vector& least_variances, Index skipped,
                 bool starts_free, bool has_offset, bool knows_noise) {
  return std::make_shared<PlantRecord>(PlantRecord{inputs, before, outputs, lengths, counts,
                                                   least_variances, skipped, starts_free,
                                                   has_offset, knows_noise});
}

PlantFit descended(const PlantFit& fit, const Rows& bounds, std::vector<Index> held, Index steps,
                   double rival) {
  const WithoutGil released;
  return descend(fit, {bounds, std::move(held), steps, rival}, poll_signals);
}

Rows cleaned(const OutputFit& output, RowsView signals) {
  const WithoutGil released;
  return output.cleaned(signals);
}

}  // namespace

void bind_refinement(py::module_& module) {
  module.attr("slow_share") = PlantFit::kSlowShare;
  module.def("mode_responses", mode_responses);
  py::class_<Path>(module, "Path", py::module_local())
      .def(py::init<Index, Index, int, VectorView>())
      .def("poles", &Path::poles)
      .def("respond", &Path::respond);
  py::class_<Whitener, std::shared_ptr<Whitener>>(module, "Whitener", py::module_local())
      .def(py::init<VectorView, Whitener::Mask>())
      .def("whiten", py::overload_cast<RowsView>(&Whitener::whiten, py::const_))
      .def("transposed", &Whitener::transposed)
      .def("numbers", &Whitener::numbers)
      .def("count", &Whitener::count)
      .def("white_share", &Whitener::white_share);
  py::class_<PlantRecord, Record>(module, "PlantRecord", py::module_local())
      .def(py::init(&record_of))
      .def("moves", &PlantRecord::moves)
      .def("paths",
           [](const Record& self, const std::vector<std::array<Index, 4>>& shapes,
              VectorView theta) { return Structure{self, path_terms(self, shapes, theta)}; })
      .def("shared", [](const Record& self, const std::vector<std::array<Index, 3>>& modes,
                        const std::vector<Index>& sources, const std::vector<Index>& delays,
                        bool direct, VectorView theta) {
        return Structure{self, shared_terms(self, modes, sources, delays, direct, theta)};
      });
  py::class_<Structure>(module, "Structure", py::module_local())
      .def("columns",
           [](const Structure& self) { return stacked_columns(self.terms, *self.record); })
      .def("fit", &Structure::fit);
  py::class_<OutputFit>(module, "OutputFit", py::module_local())
      .def("cleaned", cleaned)
      .def_readonly("whitener", &OutputFit::whitener)
      .def_readonly("columns", &OutputFit::columns)
      .def_readonly("weights", &OutputFit::weights)
      .def_readonly("residuals", &OutputFit::residuals)
      .def_readonly("innovations", &OutputFit::innovations)
      .def_readonly("freedom", &OutputFit::freedom)
      .def_readonly("variance", &OutputFit::variance);
  py::class_<PlantFit>(module, "PlantFit", py::module_local())
      .def("output", &PlantFit::output, py::return_value_policy::reference_internal)
      .def("numbers", &PlantFit::numbers)
      .def("misfit", &PlantFit::misfit)
      .def("n_weights", &PlantFit::n_weights)
      .def("n_poles", &PlantFit::n_poles)
      .def("jacobian", &PlantFit::jacobian)
      .def("downhill",
           [](const PlantFit& self) { return self.normal_equations(true, {}).downhill; })
      .def("moved", &PlantFit::moved)
      .def("descended", descended);
}

}  // namespace dopt::bindings
