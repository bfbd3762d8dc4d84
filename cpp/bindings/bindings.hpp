// What the parts of the Python module share.
#pragma once

#include <pybind11/eigen.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <stdexcept>
#include <utility>

#include "dopt/base/snapshot.hpp"
#include "gil.hpp"

namespace dopt::bindings {

namespace py = pybind11;

void bind_posterior(py::module_& module);
void bind_features(py::module_& module);
void bind_model(py::module_& module);
void bind_solvers(py::module_& module);
void bind_beliefs(py::module_& module);
void bind_experiment(py::module_& module);
void bind_units(py::module_& module);
void bind_wiring(py::module_& module);
void bind_mapping(py::module_& module);
void bind_plants(py::module_& module);
void bind_refinement(py::module_& module);

using Arrays = std::map<std::string, Rows>;

// A core object that refuses a second caller. The flag is touched only while the GIL is held.
template <class Core>
class Guarded {
 public:
  explicit Guarded(Core core) : core_(std::move(core)) {}

  class Access {
   public:
    explicit Access(Guarded& owner) : owner_(owner) {
      if (owner.busy_) {
        throw std::runtime_error(
            "this object is in use by another thread or by an unfinished call");
      }
      owner.busy_ = true;
    }
    ~Access() { owner_.busy_ = false; }
    Access(const Access&) = delete;
    Access& operator=(const Access&) = delete;

    Core& operator*() const { return owner_.core_; }
    Core* operator->() const { return &owner_.core_; }

   private:
    Guarded& owner_;
  };

  Access access() { return Access(*this); }

 private:
  Core core_;
  bool busy_ = false;
};

template <class Core>
Arrays saved(const Core& core) {
  Snapshot snapshot;
  core.save(snapshot);
  return std::move(snapshot.arrays);
}

}  // namespace dopt::bindings
