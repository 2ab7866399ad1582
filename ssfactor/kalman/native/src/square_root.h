// The square-root filter, for badly conditioned systems. `square_root/` has it in JAX.
//
// The state is  means (1, δ) + root z,  where z is standard normal and δ holds the unknown first
// values of the diffuse states (de Jong, 1991). No covariance is formed, so none is subtracted.
//
// A cell with design row x and noise h is exposed to z by f = x root, and has variance F = f f' +
// h. A reflection turns f into one coordinate of z, and only that column of the root then changes:
// it shrinks by √(h / F). Between periods, [T root, √Q] is rotated back to a square.

#pragma once

#include "regression.h"
#include "start.h"

namespace ssfactor {

// Zero for an entry that is only what rounding left of terms of the given sizes.
inline Matrix flushed(const Matrix& matrix, const Matrix& sizes) {
  return matrix.combined(sizes, [](Lanes entry, Lanes size) {
    return magnitude(entry) < 32 * kEps * magnitude(size) ? Lanes{} : entry;
  });
}

inline Matrix exact_product(const Matrix& left, const Matrix& right) {
  return flushed(left * right, absolute(left) * absolute(right));
}

// The map Θ from z after a cell to z before it: z = Θ z⁺ + f' error / F.
class Reflection {
 public:
  Reflection(const double* exposure, Index states, double noise, double precision)
      : mirror_(1, states), shrunk_(1, states) {
    const double size = norm(exposure, states);
    if (size == 0) return;
    // Reflecting onto the largest entry leaves the small columns their relative accuracy.
    const auto is_smaller = [](double a, double b) { return std::abs(a) < std::abs(b); };
    pivot_ = std::max_element(exposure, exposure + states, is_smaller) - exposure;
    assign(mirror_[0], 1 / size, exposure, states);
    assign(shrunk_[0], std::sqrt(noise * precision), mirror_[0], states);
    const double largest = mirror_[0][pivot_];
    mirror_[0][pivot_] += std::copysign(1.0, largest);
    mirror_.scale(1 / std::sqrt(1 + std::abs(largest)));
  }

  // matrix Θ, with exact zeros where its terms cancel.
  Matrix after(const Matrix& matrix) const {
    if (pivot_ < 0) return matrix;
    Matrix reflected = matrix;
    reflected = flushed(add_cross(reflected, -1, times(matrix, mirror_[0]), mirror_), matrix);
    const Index states = matrix.columns();
    for (Index i = 0; i < matrix.rows(); ++i)
      reflected[i][pivot_] = dot(matrix[i], shrunk(), states);
    return reflected;
  }

  // Θ matrix.
  Matrix before(Matrix matrix) const {
    if (pivot_ < 0) return matrix;
    const Matrix own = matrix.block(pivot_, 0, 1, matrix.columns());
    std::fill_n(matrix[pivot_], matrix.columns(), 0.0);
    add_cross(matrix, -1, mirror_, mirror_ * matrix);
    add_cross(matrix, 1, shrunk_, own);
    return matrix;
  }

  Index pivot() const { return pivot_; }  // negative if the cell has no exposure
  const double* shrunk() const { return shrunk_[0]; }

 private:
  Index pivot_ = -1;
  Matrix mirror_;
  Matrix shrunk_;  // the pivot's column of Θ
};

struct Belief {
  Matrix means;
  Matrix root;
};

// One period. Its cells are those that were observed, and that earlier ones did not imply.
struct RootUpdate {
  Belief predicted;
  Belief filtered;
  List<Index> series;
  List<double> precisions;
  Matrix exposures;  // a row for each cell, like `gains` and `errors`
  Matrix gains;
  Matrix errors;        // their slopes on (1, δ)
  double constant = 0;  // in the likelihood; -inf if a cell contradicts a zero variance
  Matrix shock_root;
  Rotation onward;  // from this period's z and shocks to the next z
};

// What the likelihood and its error need of the cells, in the order in which they were taken.
struct Terms {
  Matrix errors;  // standardised slopes on (1, δ), a row for each cell
  Matrix sizes;   // the same, had nothing cancelled
  std::vector<double> root_errors;
};

// Takes the period's cells into `update`, which has its prediction.
inline void observe(const System& system, Index t, const Matrix& doubt, RootUpdate& update,
                    Terms& terms) {
  const Index states = system.states;
  const Matrix design = design_at(system, t);
  update.filtered = update.predicted;
  Matrix& means = update.filtered.means;
  Matrix& root = update.filtered.root;
  update.exposures = update.gains = Matrix(system.series, states);
  update.errors = Matrix(system.series, means.columns());
  std::vector<std::pair<Index, double>> implied;
  for (Index i = 0; i < system.series; ++i) {
    if (!system.is_seen(t, i)) continue;
    const Matrix row = design.block(i, 0, 1, states);
    const double noise = system.obs_var.at(t)[i];
    const Matrix sizes = absolute(row) * absolute(root);
    const Matrix exposure = flushed(row * root, sizes);
    const auto unless_flushed = [](Lanes size, Lanes left) { return left == 0 ? left : size; };
    const double size = norm(sizes.combined(exposure, unless_flushed)[0], states);
    const double variance = dot(exposure[0], exposure[0], states) + noise;
    Matrix errors = row * means;
    errors.scale(-1)[0][0] += system.net_value(t, i);
    if (noise == 0 && std::sqrt(variance) <= std::pow(kEps, 0.7) * size) {
      implied.emplace_back(i, errors[0][0]);
      continue;
    }
    const Index cell = length(update.series);
    const double precision = 1 / variance;
    update.series.push_back(i);
    update.precisions.push_back(precision);
    update.exposures.put(cell, 0, exposure);
    update.errors.put(cell, 0, errors);
    assign(update.gains[cell], precision, times(root, exposure[0])[0], states);
    means.add_outer(1, update.gains[cell], errors[0]);
    root = Reflection(exposure[0], states, noise, precision).after(root);

    const double of_inputs = dot(squares(row)[0], doubt[0], states);
    update.constant += std::log(precision / kTwoPi) / 2;
    terms.root_errors.push_back(kEps * size * std::sqrt(precision) + of_inputs * precision);
  }

  Matrix sizes = absolute(design) * means.mapped([&](double mean, Index i, Index j) {
    return worst(std::abs(mean), std::abs(update.predicted.means[i][j]));
  });
  for (Index i = 0; i < system.series; ++i) sizes[i][0] += std::abs(system.net_value(t, i));
  for (const auto& [i, error] : implied) {
    if (!(std::abs(error) <= std::pow(kEps, 0.4) * sizes[i][0])) update.constant = -kInf;
  }
  const Index first = length(terms.root_errors) - length(update.series);
  for (Index cell = 0; cell < length(update.series); ++cell) {
    const double weight = std::sqrt(update.precisions[cell]);
    assign(terms.errors[first + cell], weight, update.errors[cell], means.columns());
    assign(terms.sizes[first + cell], weight, sizes[update.series[cell]], means.columns());
  }
}

// The largest rounding error of any cell's prediction, in its standard deviations.
inline double error_of(const Terms& terms, const Matrix& weights) {
  const Index columns = weights.rows();
  const Matrix lengths = row_norms(weights);
  const Matrix residuals = terms.errors * weights;
  double error = 0;
  for (Index cell = 0; cell < length(terms.root_errors); ++cell) {
    const double surprise = worst(std::abs(residuals[cell][0]), 1);
    const double of_mean = kEps * dot(terms.sizes[cell], lengths[0], columns) / surprise;
    error = worst(error, of_mean + terms.root_errors[cell]);
  }
  return error;
}

struct RootRun {
  std::vector<RootUpdate> updates;
  Terms terms;
  Matrix slopes;   // of the first state on δ
  Matrix cushion;  // a row: the standard deviations that were added to δ
  Estimate unknown = {};
  Rounded value = {};
};

// What a later pass needs: nothing, each period's results, the rotations of z, or of the shocks
// too.
enum class Keeps : char { kNothing, kUpdates, kStates, kShocks };

inline RootRun square_root_pass(const System& system, const Start& start, Index periods,
                                Keeps keeps) {
  const Index states = system.states;
  const std::vector<Index> diffuse = diffuse_states(system);
  const Index count = length(diffuse);
  const Matrix blank(periods * system.series, 1 + count);
  RootRun run = {{}, {blank, blank, {}}, Matrix(states, count), Matrix(1, count)};
  for (Index j = 0; j < count; ++j) run.slopes[diffuse[j]][j] = 1;

  auto [root, doubt] = pivoted_root(start.balanced, start.has_basis());
  root = beside(root, Matrix(states, states - root.columns()));
  if (start.has_basis()) {
    root = start.basis * root;
    doubt = Matrix(1, states);
  }
  if (count > 0) {
    run.cushion = cushion_of(system) * run.slopes;
    root = triangle(beside(root, by_column(run.slopes, run.cushion)));
  }

  Belief belief = {beside(transposed(start.mean), run.slopes), std::move(root)};
  PivotedRoot shocks;
  for (Index t = 0; t < periods; ++t) {
    RootUpdate update;
    update.predicted = std::move(belief);
    observe(system, t, t == 0 ? doubt : shocks.doubt, update, run.terms);
    run.value.loglik += update.constant;
    if (!repeats(system.state_cov, t)) shocks = pivoted_root(state_cov_at(system, t));
    const Matrix transition = transition_at(system, t);
    Matrix means = exact_product(transition, update.filtered.means);
    for (Index j = 0; j < states; ++j) means[j][0] += system.state_intercept.at(t)[j];
    const Matrix wide = beside(exact_product(transition, update.filtered.root), shocks.root);
    const Index followed = keeps == Keeps::kStates ? states : 0;
    update.onward = rotate(wide, keeps == Keeps::kShocks ? wide.columns() : followed);
    belief = {std::move(means), std::move(update.onward.root)};
    if (keeps == Keeps::kShocks) update.shock_root = shocks.root;
    if (keeps != Keeps::kShocks) update.onward.dropped = {};
    if (keeps != Keeps::kUpdates) update.predicted = {};
    if (keeps != Keeps::kNothing) run.updates.push_back(std::move(update));
  }
  const Matrix sizes = transposed(run.terms.sizes);
  run.unknown = estimate(data_last(run.terms.errors), row_products(sizes, sizes));
  run.value.loglik -= run.unknown.deviance / 2;
  run.value.error = error_of(run.terms, run.unknown.weights) + start.error;
  return run;
}

}  // namespace ssfactor
