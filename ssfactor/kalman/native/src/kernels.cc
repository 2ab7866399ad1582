// The likelihood, the filter and the smoother, put together from their passes.

#include "kernels.h"

#include <algorithm>
#include <optional>

#include "diffuse.h"
#include "rounding.h"
#include "slopes.h"
#include "small.h"
#include "square_root.h"
#include "start.h"

namespace ssfactor {
namespace {

const double kTrusted = std::sqrt(kEps);
// Past this, the information about the diffuse states may be nothing but rounding error.
const double kOpen = std::pow(kEps, -0.75);

// The covariance filter, and its means at the best estimate of any diffuse states.
struct Solution {
  Covariances covariances;
  Matrix information;  // N about the first state, if the smoother has run
  Unknown unknown;
  Means means;
  Rounded value;
};

// The smoother runs if there is a `visit`, or a diffuse state.
Solution solve(const System& system, const Start& start, Index periods, Result result,
               const Visitor& visit) {
  const std::vector<Index> diffuse = diffuse_states(system);
  const Matrix cushion = diffuse.empty() ? Matrix() : cushion_of(system);
  Matrix first = start.cov();
  for (const Index j : diffuse) first[j][j] = cushion[0][j] * cushion[0][j];

  Solution found;
  found.covariances = filter_covariances(system, std::move(first), periods);
  found.means = filter_means(system, found.covariances, start.mean[0], true);
  if (visit || !diffuse.empty()) {
    const Visitor nothing = [](Span, const Update&, const Later&) {};
    found.information = smooth_covariances(found.covariances, visit ? visit : nothing);
  }
  if (!diffuse.empty()) {
    found.unknown = unknown_of(diffuse, found.information, cushion);
    Matrix mean = start.mean;
    found.unknown.step(mean[0], smooth_means(found.covariances, found.means).first[0]);
    found.means = filter_means(system, found.covariances, mean[0], true);
  }
  const double loglik = found.means.total() - found.unknown.log_det / 2;
  const double error = covariance_error(system, found.covariances, result);
  const bool is_sound = std::isfinite(loglik) && found.unknown.condition < kOpen;
  found.value = {loglik, is_sound ? error * found.unknown.condition + start.error : kInf};
  return found;
}

// Calls `use` with the smoothed means, and then with their slopes in each uncertain direction.
template <typename Use>
void for_each_column(const System& system, const Solution& found, Use use) {
  use(smooth_means(found.covariances, found.means), true);
  const Matrix& directions = found.unknown.directions;
  for (Index i = 0; i < directions.rows(); ++i) {
    const Means slopes = filter_means(system, found.covariances, directions[i], false);
    use(smooth_means(found.covariances, slopes), false);
  }
}

// This filter has no answer at all if the data leave a diffuse state open.
std::optional<Rounded> covariance_loglik(const System& system, const Start& start,
                                         const Gradient* gradient) {
  CovarianceSlopes slopes(gradient == nullptr ? Gradient{} : *gradient);
  const Visitor visit = [&](Span span, const Update& update, const Later& later) {
    slopes.add(span, update, later);
  };
  const Solution found = solve(system, start, informative_periods(system), Result::kLoglik,
                               gradient == nullptr ? Visitor() : visit);
  if (!(found.unknown.condition < kOpen)) return {};
  if (gradient == nullptr) return found.value;
  slopes.finish();
  Matrix on_mean;
  Matrix on_cov = found.information;
  on_cov.scale(-0.5);
  for_each_column(system, found, [&](const SmoothedMeans& smoothed, bool has_data) {
    add_mean_slopes(*gradient, system, found.covariances, smoothed, has_data);
    on_cov.add_outer(0.5, smoothed.first[0], smoothed.first[0]);
    if (has_data) on_mean = smoothed.first;
  });
  add_start_slopes(system, start, on_mean[0], start.on_balanced(on_cov), *gradient);
  return found.value;
}

void clear(const System& system, const Gradient& gradient) {
  const Index states = system.states;
  const Index series = system.series;
  const auto one = [&](const Output& out, Index size) {
    if (out.data != nullptr) std::fill_n(out.data, out.varies() ? system.periods * size : size, 0);
  };
  one(gradient.values, series);
  one(gradient.design, series * states);
  one(gradient.obs_var, series);
  one(gradient.obs_intercept, series);
  one(gradient.transition, states * states);
  one(gradient.state_cov, states * states);
  one(gradient.state_intercept, states);
  one(gradient.mean, states);
  one(gradient.cov, states * states);
}

Rounded checked(Rounded value, bool is_possible) {
  return {is_possible && !std::isnan(value.loglik) ? value.loglik : -kInf, value.error};
}

// From the state's covariance, the variance of each series' signal.
void add_signal_variances(const Output& out, Span span, const Matrix& design, const Matrix& cov) {
  const Matrix shared = design * cov;
  Matrix variances(1, design.rows());
  for (Index i = 0; i < design.rows(); ++i) variances[0][i] = dot(shared[i], design[i], cov.rows());
  add_to(out, span, 1, variances);
}

// A missing cell's error keeps its prior law.
void add_smoothed_means(const System& system, const Covariances& covariances,
                        const SmoothedMeans& smoothed, bool has_data, const Smoothed& out) {
  const Index states = system.states;
  Matrix shocks(system.periods, states);
  for (Index t = 0; t < system.periods; ++t) {
    const Update& update = covariances[t];
    add_times(shocks[t], smoothed.scores[t], update.dynamics->shocks);
    const Matrix signals = times(update.pattern->design->whole, smoothed.states[t]);
    for (Index i = 0; i < system.series; ++i) {
      if (!system.is_seen(t, i)) {
        out.obs_disturbance_var.at(t)[i] = system.obs_var.at(t)[i];
      } else if (has_data) {
        out.obs_disturbance.at(t)[i] = system.net_value(t, i) - signals[0][i];
      } else {
        out.obs_disturbance_var.at(t)[i] += signals[0][i] * signals[0][i];
      }
    }
  }
  if (has_data) {
    add_to({out.mean.data, 0}, {0, 0}, 1, smoothed.states);
    add_to({out.state_disturbance.data, 0}, {0, 0}, 1, shocks);
  } else {
    add_outer_products(out.cov, 0, 1, smoothed.states, smoothed.states);
    add_outer_products(out.state_disturbance_cov, 0, 1, shocks, shocks);
  }
}

}  // namespace

Rounded loglik(const System& system, bool fallback, const Gradient* gradient) {
  const bool is_possible = is_valid(system);
  const Start start = start_of(system);
  const std::optional<Rounded> value = is_small(system)
                                           ? small_loglik(system, start, gradient)
                                           : covariance_loglik(system, start, gradient);
  if (!is_possible) return {-kInf, value ? value->error : kInf};
  if (value && (!fallback || value->error <= kTrusted)) return checked(*value, true);
  if (gradient != nullptr) clear(system, *gradient);
  return checked(square_root_loglik(system, start, gradient), true);
}

Rounded kalman_filter(const System& system, const Filtered& out) {
  const Solution found = solve(system, start_of(system), system.periods, Result::kFilter, {});
  const Covariances& covariances = found.covariances;
  Matrix predicted = covariances.first;
  for (Index t = 0; t < system.periods; ++t) {
    const Update& update = covariances[t];
    *out.loglik_by_period.at(t) = found.means.loglik[t];
    add_to(out.predicted_mean, {t, t}, 1, found.means.predicted[t], system.states);
    add_to(out.predicted_cov, {t, t}, 1, predicted);
    add_to(out.filtered_mean, {t, t}, 1, found.means.filtered[t], system.states);
    add_to(out.filtered_cov, {t, t}, 1, update.cov);
    if (t == 0 || &covariances[t - 1] != &update)
      predicted = update.dynamics->predicted(update.cov);
  }
  return checked(found.value, is_valid(system));
}

// The smoothed covariance of the state is P - P T' N T P, and that of its shock Q - Q N Q.
Rounded kalman_smoother(const System& system, const Smoothed& out) {
  const auto visit = [&](Span span, const Update& update, const Later& later) {
    const auto smoothed = [](Matrix prior, const Matrix& information) {
      return symmetric(prior.add(-1, prior * information * prior));
    };
    const Matrix cov = smoothed(update.cov, later.carried);
    add_to(out.cov, span, 1, cov);
    add_to(out.state_disturbance_cov, span, 1, smoothed(update.dynamics->shocks, later.next));
    add_signal_variances(out.obs_disturbance_var, span, update.pattern->design->whole, cov);
  };
  const Solution found = solve(system, start_of(system), system.periods, Result::kSmoother, visit);
  for_each_column(system, found, [&](const SmoothedMeans& smoothed, bool has_data) {
    add_smoothed_means(system, found.covariances, smoothed, has_data, out);
  });
  return checked(found.value, is_valid(system));
}

}  // namespace ssfactor
