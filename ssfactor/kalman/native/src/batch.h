// Spread the members of a batch over the cores.

#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <functional>
#include <future>
#include <thread>
#include <vector>

#ifdef __linux__
#include <sched.h>
#endif

#include "kernels.h"

namespace ssfactor {

constexpr std::chrono::microseconds kWorthAThread{300};

inline Index usable_cores() {
#ifdef __linux__
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) == 0) return CPU_COUNT(&allowed);
#endif
  return std::thread::hardware_concurrency();
}

// Calls `run` for each member from zero up to `count`, and passes on the first exception.
//
// The threads are its own, and live for one call. So waiting for them cannot deadlock XLA's pool,
// nothing spins, and nothing is left to go wrong in a forked process.
inline void for_each_member(Index count, const std::function<void(Index)>& run) {
  if (count == 0) return;
  // The first member shows how much work the others are.
  const auto began = std::chrono::steady_clock::now();
  run(0);
  if (count == 1) return;
  const Index shares = (std::chrono::steady_clock::now() - began) * (count - 1) / kWorthAThread;

  std::atomic<Index> next = 1;
  const auto work = [&] {
    for (Index member = next++; member < count; member = next++) run(member);
  };
  // A future waits for its thread when it is destroyed, also on the way out of an exception.
  std::vector<std::future<void>> helpers;
  for (Index thread = 1; thread < std::min({usable_cores(), shares, count - 1}); ++thread) {
    helpers.push_back(std::async(std::launch::async | std::launch::deferred, work));
  }
  work();
  for (auto& helper : helpers) helper.get();
}

}  // namespace ssfactor
