// Spread work over the cores.
//
// The threads are the kernel's own, and live for one call. So waiting for them cannot deadlock
// XLA's pool, nothing spins, and nothing is left to go wrong in a forked process.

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

using Step = std::function<void(Index)>;

constexpr std::chrono::microseconds kWorthAThread{300};

inline Index usable_cores() {
#ifdef __linux__
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) == 0) return CPU_COUNT(&allowed);
#endif
  return std::thread::hardware_concurrency();
}

// Calls `run` for each member from zero up to `count`, and passes on the first exception.
inline void for_each_member(Index count, const Step& run) {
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

// Two loops over the same steps. `lead` is given a function that marks a step as done, and `follow`
// one that waits for it. If the work `is_large`, `follow` runs beside `lead`, and otherwise after.
template <typename Lead, typename Follow>
void in_tandem(Index steps, bool is_large, Lead lead, Follow follow) {
  std::vector<std::future<void>> ready;
  std::future<void> follower;
  std::vector<std::promise<void>> done(steps);  // destroyed first, which ends any wait
  ready.reserve(steps);
  for (auto& step : done) ready.push_back(step.get_future());
  const auto beside = is_large && usable_cores() > 1 ? std::launch::async : std::launch::deferred;
  follower = std::async(beside | std::launch::deferred,
                        [&] { follow([&](Index step) { ready[step].get(); }); });
  lead([&](Index step) { done[step].set_value(); });
  follower.get();
}

}  // namespace ssfactor
