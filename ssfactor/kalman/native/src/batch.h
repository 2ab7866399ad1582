// Spread the members of a batch over the cores.

#pragma once

#include <functional>

#include "kernels.h"

namespace ssfactor {

// Calls `run` for each member from zero up to `count`, and passes on the first exception.
//
// The threads are its own, and live for one call. So waiting for them cannot deadlock XLA's pool,
// nothing spins, and nothing is left to go wrong in a forked process.
void for_each_member(Index count, const std::function<void(Index)>& run);

}  // namespace ssfactor
