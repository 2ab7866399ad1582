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

// Sets the row `out` to y - d - Z state. It is right for the observed noisy series, and finite.
inline void noisy_errors(const System& system, Index period, const Design& design,
                         const double* state, bool has_data, double* out) {
  const Index series = system.series;
  const double* values = system.values.at(period);
  const double* intercept = system.obs_intercept.at(period);
  for (Index i = 0; i < series; ++i) out[i] = has_data ? values[i] - intercept[i] : 0;
  add_times(out, state, design.columns, -1);
}

// Without data, the values and the intercepts count as zero.
inline Means filter_means(const System& system, const Covariances& covariances, const double* first,
                          bool has_data) {
  const Index periods = covariances.periods();
  const Index states = system.states;
  const Index loaded = covariances.patterns.loaded();
  Means run = {Matrix(periods + 1, states), Matrix(periods, states), Matrix(periods, loaded),
               Matrix(periods, covariances.patterns.n_aside()), List<double>(periods)};
  Matrix cells(2, system.series);
  double* errors = cells[0];
  double* weighted = cells[1];
  Matrix score(1, loaded);
  assign(run.predicted[0], 1, first, states);
  for (Index t = 0; t < periods; ++t) {
    const Update& update = covariances[t];
    const Pattern& pattern = *update.pattern;
    double* mean = run.filtered[t];
    double deviance = update.log_det;
    if (pattern.has_noisy()) {
      noisy_errors(system, t, *pattern.design, run.predicted[t], has_data, errors);
      for (Index j = 0; j < vectors_in(system.series); ++j) {
        lanes(weighted)[j] = lanes(pattern.weights[0])[j] * lanes(errors)[j];
      }
      for (Index j = 0; j < loaded; ++j) {
        score[0][j] = dot(weighted, pattern.design->columns[j], system.series);
      }
      add_times(run.pulls[t], score[0], update.link, 1, loaded);
      add_times(mean, run.pulls[t], update.reach);
      deviance += dot(errors, weighted, system.series) - dot(score[0], mean, loaded);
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
