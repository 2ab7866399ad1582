// The likelihood of a few noisy series and states, such as one regression with moving loadings.
//
// The recursions are those of `covariances.h`, `means.h` and `slopes.h` for series that are taken
// one at a time. At this size, their bookkeeping would cost twenty times their arithmetic.

#pragma once

#include "start.h"

namespace ssfactor {

bool is_small(const System& system);

Rounded small_loglik(const System& system, const Start& start, const Gradient* gradient);

}  // namespace ssfactor
