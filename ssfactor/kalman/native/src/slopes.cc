#include "slopes.h"

#include <algorithm>

namespace ssfactor {
namespace {

constexpr Index kCachedCells = 16384;  // whose residuals are kept at a time

// For the pattern's changed series. `spread` is the first k rows of V, on average over the span.
void add_noisy_slopes(const Gradient& gradient, Span span, const Pattern& pattern,
                      const Matrix& spread) {
  const Index states = spread.columns();
  const Matrix terms = pattern.weighted_rows() * spread;
  for (Index i = 0; i < terms.rows(); ++i) {
    const Index series = pattern.changed[i];
    const double change = pattern.changes[i];
    const double explained = dot(pattern.design->loaded[series], terms[i], spread.rows());
    const double curvature = change - std::abs(change) * explained;
    add_to(gradient.design, span, -1, terms[i], states, series * states);
    add_to(gradient.obs_var, span, -0.5, &curvature, 1, series);
  }
}

void add_aside_slopes(const Gradient& gradient, Span span, const Update& update,
                      const Later& later) {
  const Index states = update.cov.rows();
  const Index count = update.gains.rows();
  for (Index i = 0; i < count; ++i) {
    add_to(gradient.obs_var, span, -0.5, later.curvatures[0] + i, 1, update.pattern->aside[i]);
  }
  if (gradient.design.data == nullptr || count == 0) return;
  Matrix cov = update.cov;
  Matrix terms = update.gains;
  terms.scale(-1);
  for (Index i = count - 1; i >= 0; --i) {
    add_times(terms[i], later.pulls[i], cov);
    add_to(gradient.design, span, 1, terms[i], states, update.pattern->aside[i] * states);
    const double precision = update.precisions[0][i];
    if (i > 0 && precision != 0) cov.add_outer(1 / precision, update.gains[i], update.gains[i]);
  }
}

// Sets the row `out` to u, by series; zero where a series is missing.
void residuals_of(const System& system, Index period, const Pattern& pattern,
                  const SmoothedMeans& smoothed, bool has_data, double* out) {
  if (pattern.has_noisy()) {
    noisy_errors(system, period, *pattern.design, smoothed.states[period], has_data, out);
    for (Index j = 0; j < vectors_in(system.series); ++j) {
      lanes(out)[j] *= lanes(pattern.weights[0])[j];
    }
  }
  Index position = 0;
  for (const Index series : pattern.aside) out[series] = smoothed.residuals[period][position++];
}

}  // namespace

void CovarianceSlopes::add(Span span, const Update& update, const Later& later) {
  add_to(gradient_.state_cov, span, -0.5, later.next);
  if (gradient_.transition.data != nullptr) {
    add_to(gradient_.transition, span, -1, cross(later.through, update.cov));
  }
  add_aside_slopes(gradient_, span, update, later);
  const Pattern& pattern = *update.pattern;
  const bool is_wanted = gradient_.design.data != nullptr || gradient_.obs_var.data != nullptr;
  if (!is_wanted || !pattern.has_noisy()) return;
  Matrix spread = update.cov.block(0, 0, update.learnt.rows(), update.cov.rows());
  spread.add(-1, spread * later.carried * update.cov);
  add_noisy_slopes(gradient_, span, pattern, spread);
  if (!pattern.usual) return;
  if (periods_ == 0) spreads_ = Matrix(spread.rows(), spread.columns());
  usual_ = pattern.usual.get();
  periods_ += span.last - span.first + 1;
  spreads_.add(static_cast<double>(span.last - span.first + 1), spread);
}

void CovarianceSlopes::finish() {
  if (periods_ == 0) return;
  spreads_.scale(1 / static_cast<double>(periods_));
  add_noisy_slopes(gradient_, {1, periods_}, *usual_, spreads_);
}

void add_mean_slopes(const Gradient& gradient, const System& system, const Covariances& covariances,
                     const SmoothedMeans& smoothed, bool has_data) {
  const Index periods = covariances.periods();
  const Index series = system.series;
  add_outer_products(gradient.transition, 0, 1, smoothed.scores, smoothed.states);
  add_outer_products(gradient.state_cov, 0, 0.5, smoothed.scores, smoothed.scores);

  const Index stretch = std::max<Index>(kCachedCells / series, 32);
  Matrix squares(1, series);
  for (Index first = 0; first < periods; first += stretch) {
    Matrix residuals(std::min(stretch, periods - first), series);
    for (Index row = 0; row < residuals.rows(); ++row) {
      const Index t = first + row;
      double* own = residuals[row];
      residuals_of(system, t, *covariances[t].pattern, smoothed, has_data, own);
      for (Index j = 0; j < vectors_in(series); ++j) {
        lanes(squares[0])[j] = lanes(own)[j] * lanes(own)[j];
      }
      add_to(gradient.obs_var, {t, t}, 0.5, squares);
      if (!has_data) continue;
      add_to(gradient.values, {t, t}, -1, own, series);
      add_to(gradient.obs_intercept, {t, t}, 1, own, series);
      add_to(gradient.state_intercept, {t, t}, 1, smoothed.scores[t], system.states);
    }
    const Matrix states = smoothed.states.block(first, 0, residuals.rows(), system.states);
    add_outer_products(gradient.design, first, 1, residuals, states);
  }
}

}  // namespace ssfactor
