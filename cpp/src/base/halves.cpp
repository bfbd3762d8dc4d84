// Nothing here locks, and a caller takes back a half that the helper has not begun. So a helper
// that is asleep, or lost in a fork, costs only its help.
#include "dopt/base/halves.hpp"

#include <atomic>
#include <chrono>
#include <thread>

namespace dopt {
namespace {

enum class Desk { closed, free, reserved, posted, taken, done };

std::atomic<Desk> desk{Desk::closed};
Half posted_half = nullptr;
void* posted_work = nullptr;

bool change_desk(Desk from, Desk to) {
  return desk.load(std::memory_order_relaxed) == from && desk.compare_exchange_strong(from, to);
}

[[noreturn]] void help() {
  using Clock = std::chrono::steady_clock;
  constexpr std::chrono::milliseconds kAlert{100};  // longer than a rig's frame
  constexpr std::chrono::milliseconds kNap{2};
  for (Clock::time_point last_job;;) {
    if (change_desk(Desk::posted, Desk::taken)) {
      posted_half(posted_work, 1);
      desk = Desk::done;
      last_job = Clock::now();
    } else if (Clock::now() - last_job < kAlert) {
      std::this_thread::yield();
    } else {
      std::this_thread::sleep_for(kNap);
    }
  }
}

}  // namespace

void start_second_core() {
  if (change_desk(Desk::closed, Desk::free)) std::thread(help).detach();
}

void share_halves(Half run, void* work, Index first) {
  if (!change_desk(Desk::free, Desk::reserved)) {
    for (const Index half : {first, 1 - first}) run(work, half);
    return;
  }
  posted_half = run;
  posted_work = work;
  desk = Desk::posted;
  run(work, 0);
  if (change_desk(Desk::posted, Desk::reserved)) {
    run(work, 1);
  } else {
    while (desk != Desk::done) std::this_thread::yield();
  }
  desk = Desk::free;
}

}  // namespace dopt
