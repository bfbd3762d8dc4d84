// Whether the processor, and the operating system on it, can run a build of the core.
// Ask from code that is itself compiled for the baseline.
#pragma once

#if defined(_M_X64) && !defined(_M_ARM64EC)
#define DOPT_CPUID_INTRINSICS  // MSVC, clang-cl and MinGW
#include <immintrin.h>
#include <intrin.h>
#endif

namespace dopt {

#ifdef DOPT_CPUID_INTRINSICS

// /arch:AVX2 also lets the compiler use FMA, BMI1 and BMI2.
#if defined(__GNUC__) || defined(__clang__)
[[gnu::target("xsave")]]
#endif
inline bool cpu_has_avx2() {
  constexpr int kFmaOsxsaveAvx = 1 << 12 | 1 << 27 | 1 << 28;  // leaf 1, ECX
  constexpr int kBmi1Avx2Bmi2 = 1 << 3 | 1 << 5 | 1 << 8;      // leaf 7, EBX
  constexpr unsigned kXmmYmm = 1 << 1 | 1 << 2;  // the registers that the system saves
  int registers[4] = {};
  __cpuid(registers, 0);
  if (registers[0] < 7) return false;
  __cpuid(registers, 1);
  if ((registers[2] & kFmaOsxsaveAvx) != kFmaOsxsaveAvx) return false;
  if ((_xgetbv(0) & kXmmYmm) != kXmmYmm) return false;
  __cpuidex(registers, 7, 0);
  return (registers[1] & kBmi1Avx2Bmi2) == kBmi1Avx2Bmi2;
}

inline bool cpu_has_avx512() { return false; }  // not built on Windows

#elif defined(__x86_64__) && defined(__GNUC__)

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
