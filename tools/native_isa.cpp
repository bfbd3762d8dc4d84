// Prints the instruction sets that this processor can run, as a CMake list with the best last.
#include <cstdio>

#include "dopt/base/cpu.hpp"

int main() {
  std::printf("baseline%s%s", dopt::cpu_has_avx2() ? ";avx2" : "",
              dopt::cpu_has_avx512() ? ";avx512" : "");
}
