#include "means.h"

#include <algorithm>
#include <numeric>

namespace ssfactor {
namespace {

// Whether a value that had no uncertainty differs from its prediction by more than rounding.
bool is_contradiction(double error, double value, const double* row, const double* mean,
                      Index states) {
  double size = std::abs(value);
  for (Index j = 0; j < states; ++j) size += std::abs(row[j] * mean[j]);
  return !(std::abs(error) <= std::pow(kEps, 0.4) * size);
}

}  // namespace

double Means::total() const { return std::accumulate(loglik.begin(), loglik.end(), 0.0); }

void noisy_errors(const System& system, Index period, const Design& design, const double* state,
                  bool has_data, double* out) {
  const Index series = system.series;
  clear(out, series);
  add_times(out, state, design.columns);
  if (!has_data) return assign(out, -1, out, series);
  const double* values = system.values.at(period);
  const double* intercept = system.obs_intercept.at(period);
  for (Index i = 0; i < series; ++i) out[i] = values[i] - intercept[i] - out[i];
}

Means filter_means(const System& system, const Covariances& covariances, const double* first,
                   bool has_data) {
  const Index periods = covariances.periods();
  const Index states = system.states;
  const Index loaded = covariances.loaded;
  Means run = {has_data,
               Matrix(periods + 1, states),
               Matrix(periods, states),
               Matrix(periods, loaded),
               Matrix(periods, covariances.most_aside),
               std::vector<double>(periods)};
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
      clear(score[0], loaded);
      add_times(score[0], weighted, pattern.design->loaded);
      add_times(run.pulls[t], score[0], update.link, loaded);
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
    add_times(run.predicted[t + 1], mean, update.dynamics->back->dense());
  }
  return run;
}

SmoothedMeans smooth_means(const Covariances& covariances, const Means& means) {
  const Index periods = covariances.periods();
  const Index states = means.filtered.columns();
  SmoothedMeans run = {means.filtered, Matrix(periods, states),
                       Matrix(periods, covariances.most_aside), Matrix(1, states)};
  Matrix front(1, covariances.loaded);
  for (Index t = periods - 1; t >= 0; --t) {
    const Update& update = covariances[t];
    const Pattern& pattern = *update.pattern;
    double* score = t > 0 ? run.scores[t - 1] : run.first[0];
    add_times(score, run.scores[t], update.dynamics->forth->dense());
    add_times(run.states[t], score, update.cov);
    for (Index i = update.gains.rows() - 1; i >= 0; --i) {
      const double residual =
          means.errors[t][i] * update.precisions[0][i] - dot(update.gains[i], score, states);
      run.residuals[t][i] = residual;
      add_scaled(score, residual, pattern.design->whole[pattern.aside[i]], states);
    }
    if (!pattern.has_noisy()) continue;
    assign(front[0], 1, means.pulls[t], covariances.loaded);
    add_times(front[0], score, update.link);
    std::copy_n(front[0], covariances.loaded, score);
  }
  return run;
}

}  // namespace ssfactor
