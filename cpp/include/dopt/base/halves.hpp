// Work in two independent halves, of which an optional second core may take one. The halves are the
// same either way, so the answer is too, to the last bit.
#pragma once

#include "dopt/base/types.hpp"

namespace dopt {

// Starts the process's one helper thread, which stays. It spins for a while after each job.
void start_second_core();

using Half = void (*)(void* work, Index half);
void share_halves(Half run, void* work, Index first);

// Calls work(0) and work(1), which must not throw. `size` is about their multiply-adds. A core
// that does both starts with the half `first`.
template <class Work>
void in_halves(Index size, Work work, Index first = 0) {
  constexpr Index kWorthSharing = 50'000;  // multiply-adds, which outweigh waking the other core
  const Half run = [](void* erased, Index half) { (*static_cast<Work*>(erased))(half); };
  if (size >= kWorthSharing) return share_halves(run, &work, first);
  for (const Index half : {first, 1 - first}) run(&work, half);
}

}  // namespace dopt
