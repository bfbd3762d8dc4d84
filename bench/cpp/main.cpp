// Usage: dopt_bench_<isa> [--quick] [TABLE...], with the tables' names as below.
#include <cstdio>
#include <set>
#include <string>

#include "harness.hpp"

int main(int argc, char** argv) try {
  using namespace dopt::bench;
  std::set<std::string> chosen(argv + 1, argv + argc);
  const Options options{chosen.erase("--quick") > 0};
  const bool all = chosen.empty();
  const std::pair<const char*, void (*)(const Options&)> tables[] = {
      {"update", bench_update},       {"batch", bench_batch},   {"kernels", bench_kernels},
      {"crossover", bench_crossover}, {"search", bench_search}, {"minimum", bench_minimum},
      {"hard", bench_hard_minimum},   {"sparse", bench_sparse}, {"units", bench_units},
      {"forecasts", bench_forecasts}, {"jobs", bench_jobs},
  };
  std::printf("Instructions: %s. Times are in microseconds.\n", Eigen::SimdInstructionSetsInUse());
  for (const auto& [name, run] : tables) {
    if (chosen.erase(name) > 0 || all) run(options);
  }
  require(chosen.empty(), "unknown table");
  return 0;
} catch (const std::exception& error) {
  std::printf("FAILED: %s\n", error.what());
  return 1;
}
