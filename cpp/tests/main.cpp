#include <cstdio>
#include <utility>
#include <vector>

#include "testing.hpp"

namespace {

auto& all_tests() {
  static std::vector<std::pair<const char*, void (*)()>> tests;
  return tests;
}

}  // namespace

bool dopt::testing::add_test(const char* name, void (*test)()) noexcept {
  all_tests().emplace_back(name, test);
  return true;
}

int main() {
  std::size_t failed = 0;
  for (const auto& [name, test] : all_tests()) {
    try {
      test();
    } catch (const std::exception& error) {
      std::printf("FAILED %s: %s\n", name, error.what());
      ++failed;
    }
  }
  std::printf("%zu passed, %zu failed\n", all_tests().size() - failed, failed);
  return failed == 0 ? 0 : 1;
}
