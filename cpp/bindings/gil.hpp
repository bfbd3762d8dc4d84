// Giving up and taking the GIL, safely also in a daemon thread while the interpreter exits.
#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <optional>
#include <thread>

namespace dopt::bindings {

// For a C call that may take the GIL. An exiting interpreter ends the thread there by unwinding its
// stack, which would abort the process; the thread waits for the end instead.
template <class Call>
auto waiting_at_exit(Call call) {
  try {
    return call();
  } catch (...) {
    for (;;) std::this_thread::sleep_for(std::chrono::hours(1));
  }
}

class WithoutGil {
 public:
  WithoutGil() = default;
  ~WithoutGil() {
    waiting_at_exit([this] { PyEval_RestoreThread(state_); });
  }
  WithoutGil(const WithoutGil&) = delete;
  WithoutGil& operator=(const WithoutGil&) = delete;

 private:
  PyThreadState* state_ = PyEval_SaveThread();
};

class WithGil {
 public:
  WithGil() = default;
  ~WithGil() { PyGILState_Release(state_); }
  WithGil(const WithGil&) = delete;
  WithGil& operator=(const WithGil&) = delete;

 private:
  PyGILState_STATE state_ = waiting_at_exit(PyGILState_Ensure);
};

// Lets Ctrl-C end a long call that has given up the GIL.
inline void poll_signals() {
  const WithGil acquired;
  if (PyErr_CheckSignals() != 0) throw pybind11::error_already_set();
}

// Handing over the GIL costs more than a small step does, so only long calls release it.
template <class Work>
decltype(auto) release_gil_if(bool is_long, Work&& work) {
  std::optional<WithoutGil> released;
  if (is_long) released.emplace();
  return work();
}

}  // namespace dopt::bindings
