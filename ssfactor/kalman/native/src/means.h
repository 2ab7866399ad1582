// The half of the filter and smoother that is linear in the data.
//
// With the errors e = y - d - Z a of the noisy series, and v of one that is set aside,
//
//     a ← a + P S Z' W e,      a ← a + K v,      and between periods      a ← c + T a.
//
// Backwards, r ← T' r gives the smoothed state â = a + P r. Then with u = v / F - K' r,
//
//     r ← r + z' u,      r ← S Z' W e + L' r.

#pragma once

#include <numeric>

#include "covariances.h"

namespace ssfactor {

// Each matrix has a row for each period.
struct Means {
  Matrix predicted;
  Matrix filtered;
  Matrix pulls;   // S Z' W e
  Matrix errors;  // v
  List<double> loglik;

  double total() const { return std::accumulate(loglik.begin(), loglik.end(), 0.0); }
};

struct SmoothedMeans {
  Matrix states;     // â
  Matrix scores;     // r, about the next period's state
  Matrix residuals;  // u
  Matrix first;      // a row: r about the first state
};

// Whether a value that had no uncertainty differs from its prediction by more than rounding.
inline bool is_contradiction(double error, double value, const double* row, const double* mean,
                             Index states) {
  double size = std::abs(value);
  for (Index j = 0; j < states; ++j) size += std::abs(row[j] * mean[j]);
  return !(std::abs(error) <= std::pow(kEps, 0.4) * size);
}

// With few loaded states, one loop over the series forms each error and all that it adds to.
template <Index Few>
double few_errors(const Pattern& pattern, const double* state, Index series, double* out,
                  double* score) {
  const Lanes* const loadings = lanes(pattern.design->columns[0]);
  const Lanes* const weights = lanes(pattern.weights[0]);
  std::array<double, Few> own;
  Lanes sums[Few + 1] = {};
  std::copy_n(state, Few, own.begin());
  for (Index j = 0, step = vectors_in(series); j < step; ++j) {
    Lanes error = lanes(out)[j];
    unrolled<Few>([&](auto k) { error -= own[k] * loadings[k * step + j]; });
    const Lanes weighted = weights[j] * error;
    lanes(out)[j] = weighted;
    if (score == nullptr) continue;
    unrolled<Few>([&](auto k) { sums[k] += weighted * loadings[k * step + j]; });
    sums[Few] += weighted * error;
  }
  if (score == nullptr) return 0;
  unrolled<Few>([&](auto k) { score[k] = total(sums[k]); });
  return total(sums[Few]);
}

// For the errors e = y - d - Z state, sets the row `out` to W e. If there is a `score`, it sets
// that to Z' W e and returns e' W e.
inline double weighted_errors(const System& system, Index period, const Pattern& pattern,
                              const double* state, bool has_data, double* out,
                              double* score = nullptr) {
  constexpr Index kFew = 6;
  const Index series = system.series;
  const double* values = system.values.at(period);
  const double* intercept = system.obs_intercept.at(period);
  for (Index i = 0; i < series; ++i) out[i] = has_data ? values[i] - intercept[i] : 0;
  const Matrix& columns = pattern.design->columns;
  double squares = 0;
  unrolled<kFew>([&](auto n) {
    if (columns.rows() == n + 1) squares = few_errors<n + 1>(pattern, state, series, out, score);
  });
  if (columns.rows() <= kFew) return squares;
  add_times(out, state, columns, -1);
  squares = few_errors<0>(pattern, state, series, out, score);
  for (Index k = 0; k < columns.rows() && score != nullptr; ++k)
    score[k] = dot(out, columns[k], series);
  return squares;
}

// Without data, the values and the intercepts count as zero.
inline Means filter_means(const System& system, const Covariances& covariances, const double* first,
                          bool has_data) {
  const Index periods = covariances.periods();
  const Index states = system.states;
  const Index loaded = covariances.patterns.loaded();
  Means run = {Matrix(periods + 1, states), Matrix(periods, states), Matrix(periods, loaded),
               Matrix(periods, covariances.patterns.n_aside()), List<double>(periods)};
  Matrix weighted(1, system.series);
  Matrix score(1, loaded);
  assign(run.predicted[0], 1, first, states);
  for (Index t = 0; t < periods; ++t) {
    const Update& update = covariances[t];
    const Pattern& pattern = *update.pattern;
    double* mean = run.filtered[t];
    double deviance = update.log_det;
    if (pattern.has_noisy()) {
      deviance +=
          weighted_errors(system, t, pattern, run.predicted[t], has_data, weighted[0], score[0]);
      add_times(run.pulls[t], score[0], update.link, 1, loaded);
      add_times(mean, run.pulls[t], update.reach);
      deviance -= dot(score[0], mean, loaded);
    }
    add_scaled(mean, 1, run.predicted[t], states);

    for (Index i = 0; i < update.gains.rows(); ++i) {
      const double* row = pattern.design->whole[pattern.aside[i]];
      const double value = has_data ? system.net_value(t, pattern.aside[i]) : 0;
      const double error = value - dot(row, mean, states);
      const double precision = update.precisions[0][i];
      if (precision == 0 && is_contradiction(error, value, row, mean, states)) deviance = kInf;
      run.errors[t][i] = error;
      deviance += error * error * precision;
      add_scaled(mean, error, update.gains[i], states);
    }
    run.loglik[t] = -deviance / 2;

    if (has_data) std::copy_n(system.state_intercept.at(t), states, run.predicted[t + 1]);
    update.dynamics->forth->add_times(run.predicted[t + 1], mean);
  }
  return run;
}

inline SmoothedMeans smooth_means(const Covariances& covariances, const Means& means) {
  const Index periods = covariances.periods();
  const Index states = means.filtered.columns();
  SmoothedMeans run = {means.filtered, Matrix(periods, states),
                       Matrix(periods, covariances.patterns.n_aside()), Matrix(1, states)};
  const Index loaded = covariances.patterns.loaded();
  Matrix front(1, loaded);
  for (Index t = periods - 1; t >= 0; --t) {
    const Update& update = covariances[t];
    const Pattern& pattern = *update.pattern;
    double* score = t > 0 ? run.scores[t - 1] : run.first[0];
    update.dynamics->back->add_times(score, run.scores[t]);
    add_times(run.states[t], score, update.cov);
    for (Index i = update.gains.rows() - 1; i >= 0; --i) {
      const double residual =
          means.errors[t][i] * update.precisions[0][i] - dot(update.gains[i], score, states);
      run.residuals[t][i] = residual;
      add_scaled(score, residual, pattern.design->whole[pattern.aside[i]], states);
    }
    if (!pattern.has_noisy()) continue;
    assign(front[0], 1, means.pulls[t], loaded);
    add_times(front[0], score, update.link);
    std::copy_n(front[0], loaded, score);
  }
  return run;
}

}  // namespace ssfactor
