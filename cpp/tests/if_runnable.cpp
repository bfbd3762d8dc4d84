// Usage: if_runnable ISA PROGRAM
// Runs the program and exits as it does, or as a skipped test if the processor lacks that
// instruction set.
#include <cstdio>
#include <string>

#include "dopt/base/cpu.hpp"

#ifdef _WIN32
#include <process.h>
#else
#include <unistd.h>
#endif

int main(int argc, char** argv) {
  constexpr int kSkipped = 77;
  if (argc != 3) {
    std::puts("usage: if_runnable ISA PROGRAM");
    return 2;
  }
  const std::string isa = argv[1];
  if (isa == "avx2" && !dopt::cpu_has_avx2()) return kSkipped;
  if (isa == "avx512" && !dopt::cpu_has_avx512()) return kSkipped;
#ifdef _WIN32
  // There, exec ends the caller at once and with success, and a path with spaces needs quotes.
  const std::string quoted = '"' + std::string(argv[2]) + '"';
  const auto status = _spawnl(_P_WAIT, argv[2], quoted.c_str(), nullptr);
  if (status != -1) return static_cast<int>(status);
#else
  execv(argv[2], argv + 2);
#endif
  std::perror(argv[2]);
  return 1;
}
