#include <atomic>
#include <chrono>
#include <thread>

#include "dopt/base/halves.hpp"
#include "testing.hpp"

namespace dopt::testing {

TEST(each_half_runs_once_and_the_second_core_takes_its_share) {
  start_second_core();
  const auto count = [](bool& right) {
    Index runs[2] = {};
    for (Index job = 1; job <= 2000; ++job) {
      in_halves(Index{1} << 20, [&](Index half) { ++runs[half]; });
      right = right && runs[0] == job && runs[1] == job;
    }
  };
  bool right[2] = {true, true};
  std::thread rival([&] { count(right[1]); });
  count(right[0]);
  rival.join();
  CHECK(right[0] && right[1]);

  std::atomic<bool> begun{false};
  bool overlapped = false;
  in_halves(Index{1} << 20, [&](Index half) {
    if (half == 1) begun = true;
    if (half == 1) return;
    for (int nap = 0; nap < 30'000 && !begun; ++nap) {
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
    overlapped = begun;
  });
  CHECK(overlapped);
}

}  // namespace dopt::testing
