// The gradient of the square-root filter's likelihood.
//
// The slopes are those of `slopes.h`, averaged over the law of δ. None needs the derivative of a
// root, so all hold at zero variances too. To keep them from cancelling, N is carried as a root,
// and root' N by itself through the forward pass's rotations.

#pragma once

#include "square_root.h"

namespace ssfactor {

// What later data say. Columns are the mean, and then the parts due to the uncertainty of δ.
struct Hindsight {
  Matrix score;     // r
  Matrix shocks;    // the expectation of z
  Matrix crossed;   // root' N
  Matrix informed;  // a root of N
};

// (r r' - N) / 2.
inline Matrix on_cov(const Matrix& score, const Matrix& informed) {
  return gram(score).add(-1, gram(informed)).scale(0.5);
}

// One step of refinement of the law of δ, since r magnifies what the residuals share with δ.
inline Matrix polish(const std::vector<RootUpdate>& updates, const Matrix& weights) {
  Matrix moments(weights.rows(), weights.rows());
  for (const RootUpdate& update : updates) {
    const Matrix errors = update.errors * weights;
    Index cell = 0;
    for (const double precision : update.precisions) {
      moments.add_outer(precision, errors[cell], errors[cell]);
      ++cell;
    }
  }
  return moments.mapped([](double moment, Index i, Index j) {
    const double one = i == j ? 1 : 0;
    if (i == 0) return one;
    return j == 0 ? -moment : one - (moment - one) / 2;
  });
}

// The root of N before a period's cells, from that after them.
inline Matrix informed_before(const RootUpdate& update, const Matrix& design,
                              const Matrix& informed) {
  const Index count = length(update.series);
  Matrix link = Matrix::identity(informed.rows());  // the filtered mean's slope, transposed
  Matrix own(count, informed.rows());
  for (Index cell = 0; cell < count; ++cell) {
    const Matrix slope = times(link, design[update.series[cell]]);
    link.add_outer(-1, slope[0], update.gains[cell]);
    assign(own[cell], std::sqrt(update.precisions[cell]), slope[0], own.columns());
  }
  return triangle(beside(link * informed, transposed(own)));
}

// Steps back over a period's cells, whose `errors` and `smoothed` state have the columns of
// `later`.
inline void unobserve(const System& system, Index t, const RootUpdate& update, const Matrix& errors,
                      const Matrix& smoothed, Hindsight& later, const Gradient& gradient) {
  const Index states = system.states;
  const Index columns = errors.columns();
  const Matrix design = design_at(system, t);
  Matrix pull = update.filtered.root * later.crossed;  // P N
  Matrix information = gram(later.informed);
  for (Index cell = length(update.series) - 1; cell >= 0; --cell) {
    const Index series = update.series[cell];
    const double* row = design[series];
    const double* gain = update.gains[cell];
    const double* exposure = update.exposures[cell];
    const double noise = system.obs_var.at(t)[series];
    const double precision = update.precisions[cell];
    const Reflection reflection(exposure, states, noise, precision);

    Matrix residual(1, columns);
    add_times(residual[0], gain, later.score);
    add_scaled(residual.scale(-1)[0], precision, errors[cell], columns);
    Matrix informed = times(information, gain);
    const Matrix crossed = times(later.crossed, gain);
    Matrix unpulled = times(pull, gain);
    add_scaled(unpulled.scale(-1)[0], 1, gain, states);
    // Unless the noise is next to nothing, the gain is a modest multiple of the root's new column,
    // and root' N gives K' N K more accurately than N does.
    const double plain = precision + dot(gain, informed[0], states);
    double curvature = plain;
    if (noise * precision > kEps && reflection.pivot() >= 0) {
      const double multiple = dot(exposure, reflection.shrunk(), states) / noise;
      curvature = precision + multiple * crossed[0][reflection.pivot()];
    }

    const Span now = {t, t};
    const double on_noise = (dot(residual[0], residual[0], columns) - curvature) / 2;
    const Matrix on_row = times(smoothed, residual[0]).add(-1, unpulled);
    add_to(gradient.design, now, 1, on_row[0], states, series * states);
    add_to(gradient.obs_var, now, 1, &on_noise, 1, series);
    add_to(gradient.values, now, -1, residual[0], 1, series);
    add_to(gradient.obs_intercept, now, 1, residual[0], 1, series);

    later.score.add_outer(1, row, residual[0]);
    later.shocks = reflection.before(std::move(later.shocks));
    later.shocks.add_outer(precision, exposure, errors[cell]);
    later.crossed.add_outer(-1, crossed[0], row);
    later.crossed = reflection.before(std::move(later.crossed));
    later.crossed.add_outer(precision, exposure, row);
    pull.add_outer(1, unpulled[0], row);
    add_scaled(informed[0], -plain / 2, row, states);
    information.add_outer(-1, informed[0], row);
    information.add_outer(-1, row, informed[0]);
  }
  later.informed = informed_before(update, design, later.informed);
}

inline void add_square_root_slopes(const System& system, const Start& start, const RootRun& run,
                                   const Gradient& gradient) {
  const std::vector<RootUpdate>& updates = run.updates;
  const Matrix& weights = run.unknown.weights;
  const Index states = system.states;
  const Matrix refinement = polish(updates, weights);
  const Matrix columns(states, weights.rows());
  const Matrix square(states, states);
  Hindsight later = {columns, columns, square, square};
  for (Index t = length(updates) - 1; t >= 0; --t) {
    const RootUpdate& update = updates[t];
    const Matrix transition = transition_at(system, t);
    const Matrix shocks = update.onward.kept * later.shocks;
    const Matrix crossed = update.onward.kept * later.crossed;
    const Matrix smoothed =
        (update.filtered.means * weights * refinement).add(1, update.filtered.root * shocks);

    const Span now = {t, t};
    add_to(
        gradient.transition, now, 1,
        (later.score * transposed(smoothed)).add(-1, transposed(update.filtered.root * crossed)));
    add_to(gradient.state_cov, now, 1, on_cov(later.score, later.informed));
    add_to(gradient.state_intercept, now, 1, transposed(later.score)[0], states);

    later = {cross(transition, later.score), shocks, crossed * transition,
             cross(transition, later.informed)};
    unobserve(system, t, update, update.errors * weights * refinement, smoothed, later, gradient);
  }
  const Matrix on_balanced = start.has_basis() ? on_cov(cross(start.basis, later.score),
                                                        cross(start.basis, later.informed))
                                               : on_cov(later.score, later.informed);
  add_start_slopes(system, start, transposed(later.score)[0], on_balanced, gradient);
}

}  // namespace ssfactor
