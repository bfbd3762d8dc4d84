// A tiny module of baseline code that tells which builds of the core this processor can run.
#include <Python.h>

#include "dopt/base/cpu.hpp"

PyMODINIT_FUNC PyInit__cpu() {  // NOLINT(bugprone-reserved-identifier): Python fixes this name
  static PyModuleDef definition = {
      PyModuleDef_HEAD_INIT, "_cpu", nullptr, 0, nullptr, nullptr, nullptr, nullptr, nullptr};
  PyObject* module = PyModule_Create(&definition);
  if (module != nullptr &&
      (PyModule_AddIntConstant(module, "avx2", dopt::cpu_has_avx2()) < 0 ||
       PyModule_AddIntConstant(module, "avx512", dopt::cpu_has_avx512()) < 0)) {
    Py_CLEAR(module);
  }
  return module;
}
