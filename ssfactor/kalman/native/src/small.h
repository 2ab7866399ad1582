// The likelihood of a few noisy series and states, such as one regression with moving loadings.
//
// The recursions are those of `covariances.h`, `means.h` and `slopes.h` for series that are taken
// one at a time. At this size, their bookkeeping would cost twenty times their arithmetic.

#pragma once

#include <array>

#include "rounding.h"
#include "start.h"

namespace ssfactor {

constexpr Index kSmall = 4;  // states, to which fewer are padded with zeros; and series

using Vector = std::array<double, kSmall>;
using Square = std::array<Vector, kSmall>;

inline Vector vector_of(const double* from, Index size) {
  Vector vector = {};
  for (Index j = 0; j < kSmall; ++j) vector[j] = j < size ? from[j] : 0;
  return vector;
}

inline Square square_of(const Matrix& matrix) {
  Square square = {};
  for (Index i = 0; i < matrix.rows(); ++i) square[i] = vector_of(matrix[i], matrix.rows());
  return square;
}

// a + weight b.
inline Vector plus(Vector a, double weight, const Vector& b) {
  for (Index j = 0; j < kSmall; ++j) a[j] += weight * b[j];
  return a;
}

// a + weight left right'.
inline Square plus(Square a, double weight, const Vector& left, const Vector& right) {
  for (Index i = 0; i < kSmall; ++i) a[i] = plus(a[i], weight * left[i], right);
  return a;
}

inline double inner(const Vector& a, const Vector& b) {
  return (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3]);
}

// The row a' B.
inline Vector product(const Vector& a, const Square& b) {
  Vector sum = {};
  for (Index i = 0; i < kSmall; ++i) sum = plus(sum, a[i], b[i]);
  return sum;
}

inline Square product(Square a, const Square& b) {
  for (Vector& row : a) row = product(row, b);
  return a;
}

inline Square mirrored(Square a) {
  for (Index i = 0; i < kSmall; ++i) {
    for (Index j = 0; j < i; ++j) a[i][j] = a[j][i] = (a[i][j] + a[j][i]) / 2;
  }
  return a;
}

struct SmallCell {
  Index series;
  Vector row;
  Vector gain;
  double error;
  double precision;
};

struct SmallPeriod {
  Vector mean;  // filtered, like `cov`
  Square cov;
  Index first_cell;
};

struct SmallTransition {
  Square forth;
  Square back;

  static SmallTransition at(const System& system, Index period) {
    const Matrix transition = transition_at(system, period);
    return {square_of(transition), square_of(transposed(transition))};
  }
};

inline void add_small_slopes(const System& system, const Start& start,
                             const List<SmallPeriod>& periods, const List<SmallCell>& cells,
                             const Gradient& gradient) {
  const Index states = system.states;
  SmallTransition transition = SmallTransition::at(system, 0);
  Vector score = {};
  Square information = {};
  Index cell = length(cells) - 1;
  for (Index t = length(periods) - 1; t >= 0; --t) {
    const Span now = {t, t};
    if (system.transition.varies()) transition = SmallTransition::at(system, t);
    Square cov = periods[t].cov;
    const Vector carried = product(score, transition.forth);
    const Vector state = plus(periods[t].mean, 1, product(carried, cov));
    const Square through = product(information, transition.forth);
    const Square off_transition = plus(product(through, cov), -1, score, state);
    const Square off_shocks = plus(information, -1, score, score);
    for (Index i = 0; i < states; ++i) {
      add_to(gradient.transition, now, -1, off_transition[i].data(), states, i * states);
      add_to(gradient.state_cov, now, -0.5, off_shocks[i].data(), states, i * states);
    }
    add_to(gradient.state_intercept, now, 1, score.data(), states);
    score = carried;
    information = mirrored(product(transition.back, through));
    for (; cell >= periods[t].first_cell; --cell) {
      const auto& [series, row, gain, error, precision] = cells[cell];
      const Vector pull = product(gain, information);
      const double residual = error * precision - inner(gain, score);
      const double curvature = precision + inner(gain, pull);
      const double on_noise = (residual * residual - curvature) / 2;
      const Vector on_row = plus(plus(product(pull, cov), -1, gain), residual, state);
      add_to(gradient.design, now, 1, on_row.data(), states, series * states);
      add_to(gradient.obs_var, now, 1, &on_noise, 1, series);
      add_to(gradient.values, now, -1, &residual, 1, series);
      add_to(gradient.obs_intercept, now, 1, &residual, 1, series);
      const Vector half = plus(pull, -curvature / 2, row);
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

inline double small_error(const System& system, const List<SmallCell>& cells, Range range,
                          double level) {
  for (Index t = 0; t < distinct_periods(system, system.transition); ++t) {
    if (!repeats(system.transition, t)) range.carry(transition_at(system, t));
  }
  const Vector sds = vector_of(range.peak_sds(), system.states);
  Vector cancelled = {};  // the most for each series
  for (const SmallCell& cell : cells) {
    double sd = 0;
    for (Index j = 0; j < kSmall; ++j) sd += std::abs(cell.row[j]) * sds[j];
    cancelled[cell.series] = worst(cancelled[cell.series], sd * sd * std::abs(cell.precision));
  }
  return range.error(inner(cancelled, {1, 1, 1, 1}), level, Result::kLoglik);
}

inline bool is_small(const System& system) {
  const double* noise = system.obs_var.data;
  const Index count = distinct_periods(system, system.obs_var) * system.series;
  return system.states <= kSmall && system.series <= kSmall && diffuse_states(system).empty() &&
         std::all_of(noise, noise + count, [](double variance) { return variance > 0; });
}

inline Rounded small_loglik(const System& system, const Start& start, const Gradient* gradient) {
  const Index states = system.states;
  const Index count = informative_periods(system);
  List<SmallPeriod> periods;
  List<SmallCell> cells;
  periods.reserve(count);
  cells.reserve(count * system.series);
  Range range(start.cov());
  Vector mean = vector_of(start.mean[0], states);
  Square cov = square_of(start.cov());
  SmallTransition transition = {};
  Square shocks = {};
  LogProduct variances;
  double squares = 0;
  double level = 0;
  for (Index t = 0; t < count; ++t) {
    const Index first_cell = length(cells);
    for (Index i = 0; i < system.series; ++i) {
      if (!system.is_seen(t, i)) continue;
      const Vector row = vector_of(system.design.at(t) + i * states, states);
      const Vector covariance = product(row, cov);
      const double variance = inner(covariance, row) + system.obs_var.at(t)[i];
      const double precision = 1 / variance;
      const double error = system.net_value(t, i) - inner(row, mean);
      const Vector gain = plus({}, precision, covariance);
      cells.push_back({i, row, gain, error, precision});
      mean = plus(mean, error, gain);
      cov = plus(cov, -1, gain, covariance);
      variances.multiply(kTwoPi * variance);
      squares += error * error * precision;
      level = worst(level, system.values.at(t)[i] * system.values.at(t)[i] * precision);
    }
    periods.push_back({mean, cov, first_cell});
    if (!repeats(system.transition, t)) transition = SmallTransition::at(system, t);
    if (!repeats(system.state_cov, t)) shocks = square_of(state_cov_at(system, t));
    for (Index j = 0; j < states; ++j) range.hold(j, cov[j][j], shocks[j][j]);
    mean = plus(vector_of(system.state_intercept.at(t), states), 1, product(mean, transition.back));
    cov = mirrored(product(product(transition.forth, cov), transition.back));
    for (Index i = 0; i < kSmall; ++i) cov[i] = plus(cov[i], 1, shocks[i]);
  }
  if (gradient != nullptr) add_small_slopes(system, start, periods, cells, *gradient);
  const double loglik = -(variances.value() + squares) / 2;
  const double error = small_error(system, cells, range, kSmall * level) + start.error;
  return {loglik, std::isfinite(loglik) ? error : kInf};
}

}  // namespace ssfactor
