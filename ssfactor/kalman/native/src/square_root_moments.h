// The square-root filter's filtered and smoothed moments.
//
// Each covariance is a root times its transpose, so no variance is negative. The smoother takes the
// law of z back through the forward pass's rotations, which needs no inverse.

#pragma once

#include "square_root.h"

namespace ssfactor {

// A normal law, with the covariance root root' - excess excess' + κ flat flat'. `excess` takes the
// cushion out of the directions that are still flat.
struct Law {
  Matrix mean;  // a row
  Matrix root;
  Matrix excess = {};
  Matrix flat = {};

  Matrix cov() const { return gram(root).add(-1, gram(excess)); }
};

inline Law averaged(const Belief& belief, const Estimate& unknown) {
  const Matrix columns = belief.means * unknown.weights;
  const Index size = columns.rows();
  return {transposed(columns.block(0, 0, size, 1)),
          beside(belief.root, columns.block(0, 1, size, columns.columns() - 1))};
}

// The state's slopes on δ in each period, as if no cell responded to it.
inline std::vector<Matrix> free_slopes(const System& system, const RootRun& run) {
  std::vector<Matrix> slopes = {run.slopes};
  for (Index t = 1; t < system.periods; ++t) {
    slopes.push_back(exact_product(transition_at(system, t - 1), slopes.back()));
  }
  return slopes;
}

inline Law law_of(const Belief& belief, const Estimate& unknown, const Matrix& slopes,
                  const Matrix& cushion) {
  Law law = averaged(belief, unknown);
  law.flat = slopes * unknown.open;
  const Matrix sizes = row_norms(absolute(slopes) * absolute(unknown.open));
  for (Index i = 0; i < slopes.rows(); ++i) {
    const bool is_known = norm(law.flat[i], slopes.columns()) <= std::pow(kEps, 0.6) * sizes[0][i];
    if (is_known) std::fill_n(law.flat[i], slopes.columns(), 0.0);
  }
  law.excess = by_column(law.flat, cushion);
  return law;
}

inline Rounded square_root_filter(const System& system, const Start& start, const Filtered& out) {
  const RootRun run = square_root_pass(system, start, system.periods, Keeps::kUpdates);
  const std::vector<Matrix> slopes = free_slopes(system, run);
  const Index count = run.slopes.columns();
  Estimate unknown = {0, Matrix(1 + count, 1 + count), Matrix::identity(count)};
  unknown.weights[0][0] = 1;
  Matrix errors(1 + count, 1 + count);  // a root of the products of all errors so far
  Matrix sizes(1, 1 + count);
  for (Index t = 0, cell = 0; t < system.periods; ++t) {
    const RootUpdate& update = run.updates[t];
    const auto add = [&](const Moments& moments, const Belief& belief) {
      const Law law = law_of(belief, unknown, slopes[t], run.cushion);
      add_to(moments.mean, {t, t}, 1, law.mean);
      add_to(moments.cov, {t, t}, 1, law.cov());
      add_to(moments.flat, {t, t}, 1, gram(law.flat));
    };
    add(out.predicted, update.predicted);
    const Index cells = length(update.series);
    errors = triangle(beside(errors, data_last(run.terms.errors.block(cell, 0, cells, 1 + count))));
    const Matrix own = transposed(run.terms.sizes.block(cell, 0, cells, 1 + count));
    cell += cells;
    const double before = unknown.deviance;
    unknown = estimate(errors, sizes.add(1, row_products(own, own)));
    *out.loglik_by_period.at(t) = update.constant - (unknown.deviance - before) / 2;
    add(out.filtered, update.filtered);

    // The first few periods may say far less about δ than all of them do.
    const Matrix spread = unknown.weights.block(1, 1, count, count);
    const double early =
        dot(sizes.block(0, 1, 1, count)[0], row_products(spread, spread)[0], count);
    *out.early_error.data = worst(*out.early_error.data, kEps * std::sqrt(early) / 4);
  }
  return run.value;
}

// Only the means are worked out if no covariance is wanted.
inline Rounded square_root_smoother(const System& system, const Start& start, const Smoothed& out) {
  const bool is_whole = out.cov.data != nullptr;
  const Keeps keeps = is_whole ? Keeps::kShocks : Keeps::kStates;
  const RootRun run = square_root_pass(system, start, system.periods, keeps);
  const std::vector<Matrix> slopes = free_slopes(system, run);
  const Index states = system.states;
  const Index columns = run.unknown.weights.rows();
  Belief later = {Matrix(states, columns), is_whole ? Matrix::identity(states) : Matrix(states, 0)};
  for (Index t = system.periods - 1; t >= 0; --t) {
    const RootUpdate& update = run.updates[t];
    const Span now = {t, t};
    // The law of this period's z, above that of its shocks.
    const Matrix means = update.onward.kept * later.means;
    const Matrix root = beside(update.onward.kept * later.root, update.onward.dropped);
    later.means = means.block(0, 0, states, columns);
    if (is_whole) later.root = triangle(root.block(0, 0, states, root.columns()));
    const auto& [prior_means, prior_root] = update.filtered;
    const Belief state = {(prior_root * later.means).add(1, prior_means), prior_root * later.root};
    const Law law = law_of(state, run.unknown, slopes[t], run.cushion);
    add_to(out.mean, now, 1, law.mean);
    add_to(out.open, now, 1, row_norms(law.flat));
    if (is_whole) {
      const Index rank = update.shock_root.columns();
      const Law shock = averaged({update.shock_root * means.block(states, 0, rank, columns),
                                  update.shock_root * root.block(states, 0, rank, root.columns())},
                                 run.unknown);
      const Matrix design = design_at(system, t);
      add_to(out.cov, now, 1, law.cov());
      add_to(out.signal_var, now, 1, squares(row_norms(design * law.root)));
      add_to(out.signal_var, now, -1, squares(row_norms(design * law.excess)));
      add_to(out.shock, now, 1, shock.mean);
      add_to(out.shock_cov, now, 1, gram(shock.root));
    }
    for (Index cell = length(update.series) - 1; cell >= 0; --cell) {
      const double noise = system.obs_var.at(t)[update.series[cell]];
      const Reflection reflection(update.exposures[cell], states, noise, update.precisions[cell]);
      later = {reflection.before(std::move(later.means)), reflection.before(std::move(later.root))};
      later.means.add_outer(update.precisions[cell], update.exposures[cell], update.errors[cell]);
    }
  }
  return run.value;
}

}  // namespace ssfactor
