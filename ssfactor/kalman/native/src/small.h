// The filter of a few series and states, such as one regression with moving loadings.
//
// The recursions are those of `covariances.h`, `means.h` and `slopes.h` for series that are taken
// one at a time. At this size, their bookkeeping would cost twenty times their arithmetic.

#pragma once

#include "fixed.h"
#include "rounding.h"
#include "start.h"

namespace ssfactor {

constexpr Index kFewSeries = 4;

template <std::size_t N>
struct SmallCell {
  Index series;
  Vector<N> row;
  Vector<N> gain;
  double error;
  double precision;
};

template <std::size_t N>
struct SmallPeriod {
  Vector<N> mean;  // filtered, like `cov`
  Square<N> cov;
  Index first_cell;
};

template <std::size_t N>
struct SmallRun {
  List<SmallPeriod<N>> periods;
  List<SmallCell<N>> cells;
  Rounded value;
};

template <std::size_t N>
struct SmallTransition {
  Square<N> forth;
  Square<N> back;

  static SmallTransition at(const System& system, Index period) {
    const Square<N> transition = square_of<N>(system.transition.at(period), system.states);
    return {transition, turned(transition)};
  }
};

template <std::size_t N>
Square<N> small_shocks(const System& system, Index period) {
  return mirrored(square_of<N>(system.state_cov.at(period), system.states));
}

template <std::size_t N>
void add_small_slopes(const System& system, const Start& start, const SmallRun<N>& run,
                      const Gradient& gradient) {
  const auto& [periods, cells, value] = run;
  const Index states = system.states;
  SmallTransition<N> transition = SmallTransition<N>::at(system, 0);
  Vector<N> score = {};
  Square<N> information = {};
  Index cell = length(cells) - 1;
  for (Index t = length(periods) - 1; t >= 0; --t) {
    const Span now = {t, t};
    if (system.transition.varies()) transition = SmallTransition<N>::at(system, t);
    Square<N> cov = periods[t].cov;
    const Vector<N> carried = product(score, transition.forth);
    const Vector<N> state = plus(periods[t].mean, 1, product(carried, cov));
    const Square<N> through = product(information, transition.forth);
    const Square<N> off_transition = plus(product(through, cov), -1, score, state);
    const Square<N> off_shocks = plus(information, -1, score, score);
    for (Index i = 0; i < states; ++i) {
      add_to(gradient.transition, now, -1, off_transition[i].data(), states, i * states);
      add_to(gradient.state_cov, now, -0.5, off_shocks[i].data(), states, i * states);
    }
    add_to(gradient.state_intercept, now, 1, score.data(), states);
    score = carried;
    information = mirrored(product(transition.back, through));
    for (; cell >= periods[t].first_cell; --cell) {
      const auto& [series, row, gain, error, precision] = cells[cell];
      const Vector<N> pull = product(gain, information);
      const double residual = error * precision - inner(gain, score);
      const double curvature = precision + inner(gain, pull);
      const double on_noise = (residual * residual - curvature) / 2;
      const Vector<N> on_row = plus(plus(product(pull, cov), -1, gain), residual, state);
      add_to(gradient.design, now, 1, on_row.data(), states, series * states);
      add_to(gradient.obs_var, now, 1, &on_noise, 1, series);
      add_to(gradient.values, now, -1, &residual, 1, series);
      add_to(gradient.obs_intercept, now, 1, &residual, 1, series);
      const Vector<N> half = plus(pull, -curvature / 2, row);
      information = plus(plus(information, -1, row, half), -1, half, row);
      score = plus(score, residual, row);
      cov = plus(cov, 1 / precision, gain, gain);
    }
  }
  const Matrix on_cov = Matrix::of(states, states, [&](Index i, Index j) {
    return (score[i] * score[j] - information[i][j]) / 2;
  });
  add_start_slopes(system, start, score.data(), start.on_balanced(on_cov), gradient);
}

template <std::size_t N>
double small_error(const System& system, const List<SmallCell<N>>& cells, Range range, double level,
                   Result result) {
  for (Index t = 0; t < distinct_periods(system, system.transition); ++t) {
    if (!repeats(system.transition, t)) range.carry(transition_at(system, t));
  }
  const Vector<N> sds = vector_of<N>(range.peak_sds(), system.states);
  Vector<kFewSeries> cancelled = {};  // the most for each series
  for (const SmallCell<N>& cell : cells) {
    double sd = 0;
    for (std::size_t j = 0; j < N; ++j) sd += std::abs(cell.row[j]) * sds[j];
    cancelled[cell.series] = worst(cancelled[cell.series], sd * sd * std::abs(cell.precision));
  }
  return range.error(inner(cancelled, {1, 1, 1, 1}), kFewSeries * level, result);
}

template <std::size_t N>
SmallRun<N> small_filter(const System& system, const Start& start, Index count, Result result) {
  const Index states = system.states;
  SmallRun<N> run;
  auto& [periods, cells, value] = run;
  periods.reserve(count);
  cells.reserve(count * system.series);
  Range range(start.cov());
  Vector<N> mean = vector_of<N>(start.mean[0], states);
  Square<N> cov = square_of<N>(start.cov());
  SmallTransition<N> transition = {};
  Square<N> shocks = {};
  LogProduct variances;
  double squares = 0;
  double level = 0;
  for (Index t = 0; t < count; ++t) {
    const Index first_cell = length(cells);
    for (Index i = 0; i < system.series; ++i) {
      if (!system.is_seen(t, i)) continue;
      const Vector<N> row = vector_of<N>(system.design.at(t) + i * states, states);
      const Vector<N> covariance = product(row, cov);
      const double variance = inner(covariance, row) + system.obs_var.at(t)[i];
      const double precision = 1 / variance;
      const double error = system.net_value(t, i) - inner(row, mean);
      const Vector<N> gain = plus(Vector<N>{}, precision, covariance);
      cells.push_back({i, row, gain, error, precision});
      mean = plus(mean, error, gain);
      cov = plus(cov, -1, gain, covariance);
      variances.multiply(kTwoPi * variance);
      squares += error * error * precision;
      level = worst(level, system.values.at(t)[i] * system.values.at(t)[i] * precision);
    }
    periods.push_back({mean, cov, first_cell});
    if (!repeats(system.transition, t)) transition = SmallTransition<N>::at(system, t);
    if (!repeats(system.state_cov, t)) shocks = small_shocks<N>(system, t);
    for (Index j = 0; j < states; ++j) range.hold(j, cov[j][j], shocks[j][j]);
    mean =
        plus(vector_of<N>(system.state_intercept.at(t), states), 1, product(mean, transition.back));
    cov = mirrored(product(product(transition.forth, cov), transition.back));
    for (std::size_t i = 0; i < N; ++i) cov[i] = plus(cov[i], 1, shocks[i]);
  }
  const double loglik = -(variances.value() + squares) / 2;
  const double error = small_error(system, cells, range, level, result) + start.error;
  value = {loglik, std::isfinite(loglik) ? error : kInf};
  return run;
}

inline bool is_small(const System& system, Index most_states) {
  return system.states <= most_states && system.series <= kFewSeries &&
         diffuse_states(system).empty();
}

inline bool is_noisy(const System& system) {
  const double* noise = system.obs_var.data;
  const Index count = distinct_periods(system, system.obs_var) * system.series;
  return std::all_of(noise, noise + count, [](double variance) { return variance > 0; });
}

// One noisy series and one state. Few steps wait for others. The error is that of `small_filter`,
// because it has to cover the gradient too.
inline Rounded scalar_loglik(const System& system, const Start& start) {
  double mean = start.mean[0][0];
  double cov = start.cov()[0][0];
  LogProduct variances;
  double squares = 0;
  double level = 0;
  double strain = 0;  // the largest z² / F
  double steepest = 0;
  Range range(start.cov());
  const Index count = informative_periods(system);
  for (Index t = 0; t < count; ++t) {
    const double transition = *system.transition.at(t);
    if (system.is_seen(t, 0)) {
      const double row = *system.design.at(t);
      const double noise = *system.obs_var.at(t);
      const double variance = row * row * cov + noise;
      const double precision = 1 / variance;
      const double error = system.net_value(t, 0) - row * mean;
      mean += row * cov * precision * error;
      cov = cov * noise * precision;
      strain = std::max(strain, row * row * precision);
      variances.multiply(kTwoPi * variance);
      squares += error * error * precision;
      level = std::max(level, *system.values.at(t) * *system.values.at(t) * precision);
    }
    mean = transition * mean + *system.state_intercept.at(t);
    range.hold(0, cov, *system.state_cov.at(t));
    steepest = std::max(steepest, std::abs(transition));
    cov = transition * transition * cov + *system.state_cov.at(t);
  }
  const double loglik = -(variances.value() + squares) / 2;
  range.carry(Matrix(1, 1, &steepest));
  const double peak = *range.peak_sds();
  const double error = range.error(peak * peak * strain, kFewSeries * level, Result::kLoglik);
  return {loglik, std::isfinite(loglik) ? error + start.error : kInf};
}

template <std::size_t N>
Rounded small_loglik(const System& system, const Start& start, const Gradient* gradient) {
  const auto run = small_filter<N>(system, start, informative_periods(system), Result::kLoglik);
  if (gradient != nullptr) add_small_slopes(system, start, run, *gradient);
  return run.value;
}

}  // namespace ssfactor
