#include "square_root.h"

#include <algorithm>

#include "factorisations.h"
#include "products.h"
#include "regression.h"
#include "system.h"

namespace ssfactor {
namespace {

// Zero for an entry that is only what rounding left of terms of the given sizes.
Matrix flushed(const Matrix& matrix, const Matrix& sizes) {
  return matrix.mapped([&](double entry, Index i, Index j) {
    return std::abs(entry) < 32 * kEps * std::abs(sizes[i][j]) ? 0 : entry;
  });
}

Matrix exact_product(const Matrix& left, const Matrix& right) {
  return flushed(left * right, absolute(left) * absolute(right));
}

// What the likelihood and its error need of the cells, in the order in which they were taken.
struct Terms {
  double constant = 0;  // -inf if a cell contradicts a zero variance
  Matrix errors;        // standardised slopes on (1, δ), a row for each cell
  Matrix sizes;         // the same, had nothing cancelled
  std::vector<double> root_errors;
};

// Takes the period's cells into `update`, whose means and root begin as the predicted ones.
void observe(const System& system, Index t, const Matrix& doubt, RootUpdate& update, Terms& terms) {
  const Index states = system.states;
  const Index columns = update.means.columns();
  const Matrix design = design_at(system, t);
  const Matrix predicted = absolute(update.means);
  update.exposures = update.gains = Matrix(system.series, states);
  update.errors = Matrix(system.series, columns);
  std::vector<std::pair<Index, double>> implied;
  for (Index i = 0; i < system.series; ++i) {
    if (!system.is_seen(t, i)) continue;
    const Matrix row = design.block(i, 0, 1, states);
    const double noise = system.obs_var.at(t)[i];
    const Matrix sizes = absolute(row) * absolute(update.root);
    const Matrix exposure = flushed(row * update.root, sizes);
    const double size =
        norm(sizes.mapped([&](double x, Index, Index j) { return exposure[0][j] == 0 ? 0 : x; })[0],
             states);
    const double variance = dot(exposure[0], exposure[0], states) + noise;
    Matrix errors = row * update.means;
    errors.scale(-1)[0][0] += system.net_value(t, i);
    if (noise == 0 && std::sqrt(variance) <= std::pow(kEps, 0.7) * size) {
      implied.emplace_back(i, errors[0][0]);
      continue;
    }
    const auto cell = static_cast<Index>(update.series.size());
    const double precision = 1 / variance;
    update.series.push_back(i);
    update.precisions.push_back(precision);
    update.exposures.put(cell, 0, exposure);
    update.errors.put(cell, 0, errors);
    assign(update.gains[cell], precision, times(update.root, exposure[0])[0], states);
    update.means.add_outer(1, update.gains[cell], errors[0]);
    update.root = Reflection(exposure[0], states, noise, precision).after(update.root);

    double of_inputs = 0;
    for (Index j = 0; j < states; ++j) of_inputs += row[0][j] * row[0][j] * doubt[0][j];
    terms.constant += std::log(precision / kTwoPi) / 2;
    terms.root_errors.push_back(kEps * size * std::sqrt(precision) + of_inputs * precision);
  }

  Matrix sizes = absolute(design) * predicted.mapped([&](double size, Index i, Index j) {
    return worst(size, std::abs(update.means[i][j]));
  });
  for (Index i = 0; i < system.series; ++i) sizes[i][0] += std::abs(system.net_value(t, i));
  for (const auto& [i, error] : implied) {
    if (!(std::abs(error) <= std::pow(kEps, 0.4) * sizes[i][0])) terms.constant = -kInf;
  }
  const auto count = static_cast<Index>(update.series.size());
  const Index first = static_cast<Index>(terms.root_errors.size()) - count;
  for (Index cell = 0; cell < count; ++cell) {
    const double weight = std::sqrt(update.precisions[cell]);
    assign(terms.errors[first + cell], weight, update.errors[cell], columns);
    assign(terms.sizes[first + cell], weight, sizes[update.series[cell]], columns);
  }
}

// The largest rounding error of any cell's prediction, in its standard deviations.
double error_of(const Terms& terms, const Matrix& weights) {
  const Index columns = weights.rows();
  const Matrix lengths =
      Matrix(1, columns).mapped([&](double, Index, Index j) { return norm(weights[j], columns); });
  const Matrix residuals = terms.errors * weights;
  double error = 0;
  Index cell = 0;
  for (const double of_root : terms.root_errors) {
    const double surprise = worst(std::abs(residuals[cell][0]), 1);
    error = worst(error, kEps * dot(terms.sizes[cell], lengths[0], columns) / surprise + of_root);
    ++cell;
  }
  return error;
}

}  // namespace

Reflection::Reflection(const double* exposure, Index states, double noise, double precision)
    : mirror_(1, states), shrunk_(1, states) {
  const double length = norm(exposure, states);
  if (length == 0) return;
  // Reflecting onto the largest entry leaves the small columns their relative accuracy.
  const auto is_smaller = [](double a, double b) { return std::abs(a) < std::abs(b); };
  pivot_ = std::max_element(exposure, exposure + states, is_smaller) - exposure;
  assign(mirror_[0], 1 / length, exposure, states);
  assign(shrunk_[0], std::sqrt(noise * precision), mirror_[0], states);
  const double largest = mirror_[0][pivot_];
  mirror_[0][pivot_] += std::copysign(1.0, largest);
  mirror_.scale(1 / std::sqrt(1 + std::abs(largest)));
}

Matrix Reflection::after(const Matrix& matrix) const {
  if (pivot_ < 0) return matrix;
  Matrix reflected = matrix;
  reflected.add_outer(-1, times(matrix, mirror_[0])[0], mirror_[0]);
  reflected = flushed(reflected, matrix);
  reflected.put(0, pivot_, transposed(times(matrix, shrunk_[0])));
  return reflected;
}

Matrix Reflection::before(Matrix matrix) const {
  if (pivot_ < 0) return matrix;
  const Matrix own = matrix.block(pivot_, 0, 1, matrix.columns());
  clear(matrix[pivot_], matrix.columns());
  matrix.add_outer(-1, mirror_[0], (mirror_ * matrix)[0]);
  matrix.add_outer(1, shrunk_[0], own[0]);
  return matrix;
}

Rounded square_root_loglik(const System& system, const Start& start, const Gradient* gradient) {
  const Index states = system.states;
  const Index periods = informative_periods(system);
  const std::vector<Index> diffuse = diffuse_states(system);
  const auto count = static_cast<Index>(diffuse.size());
  Matrix unknown(states, count);
  for (Index j = 0; j < count; ++j) unknown[diffuse[j]][j] = 1;

  Matrix means = beside(transposed(start.mean), unknown);
  auto [root, doubt] = pivoted_root(start.balanced, start.has_basis());
  if (start.has_basis()) {
    root = start.basis * root;
    doubt = Matrix(1, states);
  }
  if (count > 0) {
    const Matrix cushion = cushion_of(system);
    for (Index j = 0; j < count; ++j) unknown[diffuse[j]][j] = cushion[0][diffuse[j]];
    root = triangle(beside(root, unknown));
  }

  const Index cells = periods * system.series;
  Terms terms = {0, Matrix(cells, 1 + count), Matrix(cells, 1 + count), {}};
  std::vector<RootUpdate> updates;
  PivotedRoot shocks;
  for (Index t = 0; t < periods; ++t) {
    RootUpdate update;
    update.means = std::move(means);
    update.root = std::move(root);
    observe(system, t, t == 0 ? doubt : shocks.doubt, update, terms);
    if (!repeats(system.state_cov, t)) shocks = pivoted_root(state_cov_at(system, t));
    const Matrix transition = transition_at(system, t);
    means = exact_product(transition, update.means);
    for (Index j = 0; j < states; ++j) means[j][0] += system.state_intercept.at(t)[j];
    Rotation rotation = rotate(beside(exact_product(transition, update.root), shocks.root));
    root = std::move(rotation.root);
    update.kept = transposed(rotation.kept.block(0, 0, states, states));
    if (gradient != nullptr) updates.push_back(std::move(update));
  }

  const Estimate found = estimate(transposed(terms.errors), transposed(terms.sizes));
  if (gradient != nullptr) add_square_root_slopes(system, start, updates, found.weights, *gradient);
  return {terms.constant - found.deviance / 2, error_of(terms, found.weights) + start.error};
}

}  // namespace ssfactor
