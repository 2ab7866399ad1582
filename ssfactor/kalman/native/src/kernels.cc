// Each kernel tries the covariance filter, and changes to the square-root filter if need be.

#include "kernels.h"

#include "simulation.h"
#include "small.h"
#include "solution.h"
#include "square_root_moments.h"
#include "square_root_slopes.h"
#include "stretches.h"

namespace ssfactor {
namespace {

// From this error on, a small filter may have met a cell without noise that earlier ones imply.
constexpr double kRedundant = 1e-3;

// Both ways take the start.
template <typename Fast, typename Stable>
Rounded guarded(const System& system, bool fallback, const Clear& clear, Fast fast, Stable stable) {
  const Start start = start_of(system);
  Attempt value = fast(start);
  if (!is_valid(system)) return {-kInf, value ? value->error : kInf};
  if (!value || (fallback && !(value->error <= kTrusted))) {
    clear();
    value = stable(start);
  }
  return {std::isnan(value->loglik) ? -kInf : value->loglik, value->error};
}

}  // namespace

Rounded loglik(const System& system, bool fallback, const Clear& clear, const Gradient* gradient) {
  const auto fast = [&](const Start& start) -> Attempt {
    const Index size = system.states;
    const auto small = size <= 2 ? small_loglik<2> : small_loglik<4>;
    if (is_small(system, 4) && is_noisy(system)) {
      if (size * system.series == 1 && gradient == nullptr) return scalar_loglik(system, start);
      return small(system, start, gradient);
    }
    // A design that varies leaves no steady state to gain from.
    if (is_small(system, 8) && system.design.varies() && gradient == nullptr) {
      const Rounded value =
          size <= 4
              ? small(system, start, nullptr)
              : small_filter<8>(system, start, informative_periods(system), Result::kLoglik).value;
      if (value.error < kRedundant) return value;
    }
    return covariance_loglik(system, start, gradient);
  };
  return guarded(system, fallback, clear, fast, [&](const Start& start) {
    const Keeps keeps = gradient == nullptr ? Keeps::kNothing : Keeps::kStates;
    const RootRun run = square_root_pass(system, start, informative_periods(system), keeps);
    if (gradient != nullptr) add_square_root_slopes(system, start, run, *gradient);
    return run.value;
  });
}

Rounded loglik(const Stretches& all, const Strain& strain, const StretchArrays<Output>* gradient) {
  return filter_stretches(all, strain, gradient);
}

Rounded kalman_filter(const System& system, bool fallback, const Clear& clear,
                      const Filtered& out) {
  return guarded(
      system, fallback, clear,
      [&](const Start& start) { return covariance_filter(system, start, out); },
      [&](const Start& start) { return square_root_filter(system, start, out); });
}

Rounded kalman_smoother(const System& system, bool fallback, const Clear& clear,
                        const Smoothed& out) {
  return guarded(
      system, fallback, clear,
      [&](const Start& start) { return covariance_smoother(system, start, out); },
      [&](const Start& start) { return square_root_smoother(system, start, out); });
}

Rounded simulation_smoother(const System& system, bool fallback, const Clear& clear,
                            const Draws& out) {
  const auto fast = [&](const Start& start) -> Attempt {
    if (is_small(system, 8)) {
      const Index size = system.states;
      const auto draws = size == 1   ? small_draws<1>
                         : size == 2 ? small_draws<2>
                         : size <= 4 ? small_draws<4>
                                     : small_draws<8>;
      const Rounded value = draws(system, start, out);
      if (value.error < kRedundant) return value;
    }
    const Solution found = solve(system, start, system.periods, Result::kSmoothedMeans);
    if (!found.is_identified()) return {};
    return draw_states(system, start, out, [&](const System& twin, const Output& path) {
      const Means means = found.means(twin, start);
      add_to({path.data, 0}, {0, 0}, 1, smooth_means(found.covariances, means).states);
      return found.value(means);
    });
  };
  return guarded(system, fallback, clear, fast, [&](const Start& start) {
    return draw_states(system, start, out, [&](const System& twin, const Output& path) {
      return square_root_smoother(twin, start, {path, out.open});
    });
  });
}

}  // namespace ssfactor
