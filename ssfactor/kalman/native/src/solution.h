// The covariance filter's likelihood, gradient and moments, put together from their passes.

#pragma once

#include <optional>

#include "diffuse.h"
#include "rounding.h"
#include "slopes.h"
#include "start.h"

namespace ssfactor {

// What does not depend on the data's values.
struct Solution {
  Covariances covariances;
  Matrix information = {};  // N about the first state, if the smoother has run
  Unknown unknown = {};
  double error = 0;

  // Past this, the information about the diffuse states may be nothing but rounding error.
  bool is_identified() const { return unknown.condition < std::pow(kEps, -0.75); }

  // At the best estimate of any diffuse states.
  Means means(const System& system, const Start& start) const {
    Means found = filter_means(system, covariances, start.mean[0], true);
    if (unknown.directions.rows() == 0) return found;
    Matrix mean = start.mean;
    unknown.step(mean[0], smooth_means(covariances, found).first[0]);
    return filter_means(system, covariances, mean[0], true);
  }

  Rounded value(const Means& found) const {
    const double loglik = found.total() - unknown.log_det / 2;
    return {loglik, std::isfinite(loglik) && is_identified() ? error : kInf};
  }

  // Calls `use` with the smoothed means, and then with their slopes in each uncertain direction.
  template <typename Use>
  void for_each_column(const System& system, const Means& found, Use use) const {
    use(smooth_means(covariances, found), true);
    for (Index i = 0; i < unknown.directions.rows(); ++i) {
      const Means slopes = filter_means(system, covariances, unknown.directions[i], false);
      use(smooth_means(covariances, slopes), false);
    }
  }
};

// The smoother runs if there is a `visit`, or a diffuse state.
inline Solution solve(const System& system, const Start& start, Index periods, Result result,
                      const Visitor& visit = {}) {
  const std::vector<Index> diffuse = diffuse_states(system);
  const Matrix cushion = diffuse.empty() ? Matrix() : cushion_of(system);
  Matrix first = start.cov();
  for (const Index j : diffuse) first[j][j] = cushion[0][j] * cushion[0][j];
  Solution found = {filter_covariances(system, std::move(first), periods)};
  if (visit || !diffuse.empty()) found.information = smooth_covariances(found.covariances, visit);
  if (!diffuse.empty()) found.unknown = unknown_of(diffuse, found.information, cushion);
  const double error = covariance_error(system, found.covariances, result);
  found.error = error * found.unknown.condition + start.error;
  return found;
}

// This filter has no answer at all if the data leave a diffuse state open.
using Attempt = std::optional<Rounded>;

inline Attempt covariance_loglik(const System& system, const Start& start,
                                 const Gradient* gradient) {
  CovarianceSlopes slopes(system, gradient == nullptr ? Gradient{} : *gradient);
  const Visitor visit = [&](Span span, const Update& update, const Later& later) {
    slopes.add(span, update, later);
  };
  const Solution found = solve(system, start, informative_periods(system), Result::kLoglik,
                               gradient == nullptr ? Visitor() : visit);
  if (!found.is_identified()) return {};
  const Means means = found.means(system, start);
  if (gradient == nullptr) return found.value(means);
  slopes.finish();
  Matrix on_mean;
  Matrix on_cov = found.information;
  on_cov.scale(-0.5);
  found.for_each_column(system, means, [&](const SmoothedMeans& smoothed, bool has_data) {
    add_mean_slopes(*gradient, system, found.covariances, smoothed, has_data);
    on_cov.add_outer(0.5, smoothed.first[0], smoothed.first[0]);
    if (has_data) on_mean = smoothed.first;
  });
  add_start_slopes(system, start, on_mean[0], start.on_balanced(on_cov), *gradient);
  return found.value(means);
}

inline Attempt covariance_filter(const System& system, const Start& start, const Filtered& out) {
  if (!diffuse_states(system).empty()) return {};
  const Solution found = solve(system, start, system.periods, Result::kFilter);
  const Means means = found.means(system, start);
  Matrix predicted = found.covariances.first;
  for (Index t = 0; t < system.periods; ++t) {
    const Update& update = found.covariances[t];
    *out.loglik_by_period.at(t) = means.loglik[t];
    add_to(out.predicted.mean, {t, t}, 1, means.predicted[t], system.states);
    add_to(out.predicted.cov, {t, t}, 1, predicted);
    add_to(out.filtered.mean, {t, t}, 1, means.filtered[t], system.states);
    add_to(out.filtered.cov, {t, t}, 1, update.cov);
    const bool is_new = t == 0 || &found.covariances[t - 1] != &update;
    if (is_new) predicted = update.dynamics->predicted(update.cov);
  }
  return found.value(means);
}

// The smoothed covariance of the state is P - P T' N T P, and that of its shock Q - Q N Q.
inline Attempt covariance_smoother(const System& system, const Start& start, const Smoothed& out) {
  const auto visit = [&](Span span, const Update& update, const Later& later) {
    const auto smoothed = [](const Matrix& prior, const Matrix& information) {
      const Factor factor(prior);
      return symmetric(factor.closing(factor * information).scale(-1).add(1, prior));
    };
    const Matrix cov = smoothed(update.cov, later.carried);
    const Matrix& design = update.pattern->design->whole;
    add_to(out.cov, span, 1, cov);
    add_to(out.shock_cov, span, 1, smoothed(update.dynamics->shocks, later.next));
    add_to(out.signal_var, span, 1, row_products(design * cov, design));
  };
  const Solution found = solve(system, start, system.periods, Result::kSmoother, visit);
  if (!found.is_identified()) return {};
  const Means means = found.means(system, start);
  found.for_each_column(system, means, [&](const SmoothedMeans& smoothed, bool has_data) {
    Matrix shocks(system.periods, system.states);
    for (Index t = 0; t < system.periods; ++t) {
      const Update& update = found.covariances[t];
      add_times(shocks[t], smoothed.scores[t], update.dynamics->shocks);
      if (has_data) continue;
      const Matrix signals = times(update.pattern->design->whole, smoothed.states[t]);
      add_to(out.signal_var, {t, t}, 1, squares(signals));
    }
    if (has_data) {
      add_to({out.mean.data, 0}, {0, 0}, 1, smoothed.states);
      add_to({out.shock.data, 0}, {0, 0}, 1, shocks);
    } else {
      add_outer_products(out.cov, 0, 1, smoothed.states, smoothed.states);
      add_outer_products(out.shock_cov, 0, 1, shocks, shocks);
    }
  });
  return found.value(means);
}

}  // namespace ssfactor
