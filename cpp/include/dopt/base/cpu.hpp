// Whether the processor, and the operating system on it, can run a build of the core.
// Ask from code that is itself compiled for the baseline.
#pragma once

namespace dopt {

#if defined(__x86_64__) && defined(__GNUC__)

inline bool cpu_has_avx2() {
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}

inline bool cpu_has_avx512() {
  return cpu_has_avx2() && __builtin_cpu_supports("avx512f") &&
         __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl");
}

#else

inline bool cpu_has_avx2() { return false; }
inline bool cpu_has_avx512() { return false; }

#endif

}  // namespace dopt
