// The likelihood's gradient, from the smoother (Koopman and Shephard, 1992).
//
// With r and N about the next state, the filtered P, and the smoothed state's mean â and
// covariance V, each period adds these slopes:
//
//     on T: r â' - N T P          on Q: (r r' - N) / 2          on c: r
//
// and each observed cell, with its residual u and curvature D:
//
//     on y: -u          on h: (u² - D) / 2          on z: u â' - C.
//
// For a series that is set aside, C = (K - P N K)' with P and N just after it. For a noisy one,
// u = (y - d - z â) / h, C = z V / h and D = (1 - C z') / h. No term divides by a variance that may
// be zero, and each is a part that depends on the means plus one that depends on the covariances.

#pragma once

#include "means.h"

namespace ssfactor {

// The parts that depend on the covariances. They are complete after `finish` and its destruction.
class CovarianceSlopes {
 public:
  CovarianceSlopes(const System& system, const Gradient& gradient)
      : on_design_(gradient.design, system.series, system.states),
        on_transition_(gradient.transition, system.states, system.states),
        on_shocks_(gradient.state_cov, system.states, system.states),
        on_noise_(gradient.obs_var) {}

  void add(Span span, const Update& update, const Later& later) {
    on_shocks_.add(span, -0.5, later.next);
    if (on_transition_.is_wanted()) on_transition_.add(span, -1, cross(later.through, update.cov));
    if (update.gains.rows() > 0) add_aside(span, update, later);
    const Pattern& pattern = *update.pattern;
    if (!pattern.has_noisy() || !(on_design_.is_wanted() || on_noise_.data != nullptr)) return;
    Matrix spread = update.cov.block(0, 0, update.learnt.rows(), update.cov.rows());
    add_product(spread, -1, spread * later.carried, update.cov);
    add_noisy(span, pattern, spread);
    if (pattern.usual == nullptr) return;
    if (usual_ == nullptr) spreads_ = Matrix(spread.rows(), spread.columns());
    usual_ = pattern.usual;
    periods_ += span.last - span.first + 1;
    spreads_.add(span.count(), spread);
  }

  // Adds the part of the usual pattern, for all periods at once.
  void finish() {
    const Span all = {1, periods_};
    if (usual_ != nullptr) add_noisy(all, *usual_, spreads_.scale(1 / all.count()));
  }

 private:
  // For the pattern's changed series. `spread` is the first k rows of V, on average over the span.
  void add_noisy(Span span, const Pattern& pattern, const Matrix& spread) {
    if (pattern.changed.empty()) return;
    const Matrix terms = pattern.changed_rows(true) * spread;
    for (Index i = 0; i < terms.rows(); ++i) {
      const Index series = pattern.changed[i];
      const double change = pattern.change(series);
      const double explained = dot(pattern.design->loaded[series], terms[i], spread.rows());
      const double curvature = change - std::abs(change) * explained;
      on_design_.add_row(span, -1, terms[i], series);
      add_to(on_noise_, span, -0.5, &curvature, 1, series);
    }
  }

  void add_aside(Span span, const Update& update, const Later& later) {
    const List<Index>& aside = update.pattern->aside;
    for (Index i = 0; i < length(aside); ++i) {
      add_to(on_noise_, span, -0.5, later.curvatures[0] + i, 1, aside[i]);
    }
    if (!on_design_.is_wanted()) return;
    Matrix cov = update.cov;
    Matrix terms = update.gains;
    terms.scale(-1);
    for (Index i = length(aside) - 1; i >= 0; --i) {
      add_times(terms[i], later.pulls[i], cov);
      on_design_.add_row(span, 1, terms[i], aside[i]);
      const double precision = update.precisions[0][i];
      if (i > 0 && precision != 0) cov.add_outer(1 / precision, update.gains[i], update.gains[i]);
    }
  }

  Tally on_design_;
  Tally on_transition_;
  Tally on_shocks_;
  Output on_noise_;
  const Pattern* usual_ = nullptr;
  Index periods_ = 0;
  Matrix spreads_;
};

// Sets the row `out` to u, by series; zero where a series is missing.
inline void residuals_of(const System& system, Index period, const Pattern& pattern,
                         const SmoothedMeans& smoothed, bool has_data, double* out) {
  if (pattern.has_noisy()) {
    weighted_errors(system, period, pattern, smoothed.states[period], has_data, out);
  }
  Index position = 0;
  for (const Index series : pattern.aside) out[series] = smoothed.residuals[period][position++];
}

// Without data, the means only stand for a direction in which the first state is uncertain.
inline void add_mean_slopes(const Gradient& gradient, const System& system,
                            const Covariances& covariances, const SmoothedMeans& smoothed,
                            bool has_data) {
  constexpr Index kCachedCells = 4096;  // whose residuals are kept at a time
  const Index periods = covariances.periods();
  const Index series = system.series;
  add_outer_products(gradient.transition, 0, 1, smoothed.scores, smoothed.states);
  add_outer_products(gradient.state_cov, 0, 0.5, smoothed.scores, smoothed.scores);

  Tally on_noise(gradient.obs_var, 1, series);
  Tally on_intercept(gradient.obs_intercept, 1, series);
  Tally on_drift(gradient.state_intercept, 1, system.states);
  const Index stretch = std::max<Index>(kCachedCells / series, 64);
  for (Index first = 0; first < periods; first += stretch) {
    Matrix residuals(std::min(stretch, periods - first), series);
    Matrix squared(1, series);
    for (Index row = 0; row < residuals.rows(); ++row) {
      const Index t = first + row;
      double* own = residuals[row];
      residuals_of(system, t, *covariances[t].pattern, smoothed, has_data, own);
      for (Index j = 0; j < vectors_in(series); ++j) {
        lanes(squared[0])[j] = lanes(own)[j] * lanes(own)[j];
      }
      on_noise.add_row({t, t}, 0.5, squared[0]);
      if (!has_data) continue;
      add_to(gradient.values, {t, t}, -1, own, series);
      on_intercept.add_row({t, t}, 1, own);
      on_drift.add_row({t, t}, 1, smoothed.scores[t]);
    }
    if (gradient.design.data == nullptr) continue;
    const Matrix states = smoothed.states.block(first, 0, residuals.rows(), system.states);
    add_outer_products(gradient.design, first, 1, residuals, states);
  }
}

}  // namespace ssfactor
