// Methods that are called every step skip pybind11's dispatch and casters, which would cost more
// than the numerics. They take plain float64 arrays, and return NotImplemented for anything else
// so that the Python layer converts it and calls again.
#pragma once

#include <pybind11/numpy.h>

#include "bindings.hpp"

namespace dopt::bindings {

// The data of an exact ndarray of aligned, contiguous float64 with this shape; else null.
template <class... Sizes>
const double* plain_data(PyObject* object, Sizes... sizes) {
  using Api = py::detail::npy_api;
  static PyObject* const kFloat64 = py::dtype::of<double>().release().ptr();
  constexpr int kFlags = Api::NPY_ARRAY_C_CONTIGUOUS_ | Api::NPY_ARRAY_ALIGNED_;
  if (Py_TYPE(object) != Api::get().PyArray_Type_) return nullptr;
  const auto* array = py::detail::array_proxy(object);
  if (array->nd != sizeof...(sizes) || (array->flags & kFlags) != kFlags) return nullptr;
  if (array->descr != kFloat64 && !Api::get().PyArray_EquivTypes_(array->descr, kFloat64)) {
    return nullptr;
  }
  int axis = 0;
  if (((array->dimensions[axis++] != sizes) || ...)) return nullptr;
  return reinterpret_cast<const double*>(array->data);
}

using VectorMap = Eigen::Map<const Vector>;

inline py::object new_array(const Vector& values) {
  using Api = py::detail::npy_api;
  const Api& api = Api::get();
  const Py_intptr_t size = values.size();
  auto array = py::reinterpret_steal<py::object>(
      api.PyArray_NewFromDescr_(api.PyArray_Type_, api.PyArray_DescrFromType_(Api::NPY_DOUBLE_), 1,
                                &size, nullptr, nullptr, 0, nullptr));
  if (!array) throw py::error_already_set();
  std::copy_n(values.data(), size,
              reinterpret_cast<double*>(py::detail::array_proxy(array.ptr())->data));
  return array;
}

inline py::object not_plain() { return py::reinterpret_borrow<py::object>(Py_NotImplemented); }

using Arguments = PyObject* const*;

template <auto Method, Py_ssize_t Count, class Self>
PyObject* fast_call(PyObject* self, Arguments arguments, Py_ssize_t count) {
  try {
    const auto holder = reinterpret_cast<py::detail::instance*>(self)->get_value_and_holder();
    if (count != Count || !holder.holder_constructed()) throw py::type_error("invalid call");
    return Method(*holder.value_ptr<Self>(), arguments).release().ptr();
#ifdef __GLIBCXX__
  } catch (abi::__forced_unwind&) {  // a daemon thread that ends with the interpreter
    throw;
#endif
  } catch (...) {
    py::detail::try_translate_exceptions();
    return nullptr;
  }
}

// Adds `py::object Method(Self&, Arguments)`, of Count positional arguments, to a class.
template <auto Method, Py_ssize_t Count, class Self>
void def_fast(py::class_<Self>& type, const char* name) {
  static PyMethodDef definition{
      name,
      reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(fast_call<Method, Count, Self>)),
      METH_FASTCALL, nullptr};
  type.attr(name) = py::reinterpret_steal<py::object>(
      PyDescr_NewMethod(reinterpret_cast<PyTypeObject*>(type.ptr()), &definition));
}

}  // namespace dopt::bindings
