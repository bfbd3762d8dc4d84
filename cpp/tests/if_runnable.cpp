// Usage: if_runnable ISA PROGRAM [ARGUMENT...]
// Runs the program if the processor has that instruction set, and else exits as a skipped test.
#include <unistd.h>

#include <cstring>

#include "dopt/base/cpu.hpp"

int main(int argc, char** argv) {
  constexpr int kSkipped = 77;
  if (argc < 3) return 2;
  if (std::strcmp(argv[1], "avx2") == 0 && !dopt::cpu_has_avx2()) return kSkipped;
  if (std::strcmp(argv[1], "avx512") == 0 && !dopt::cpu_has_avx512()) return kSkipped;
  execv(argv[2], argv + 2);
  return 1;
}
