// The likelihood of many states in blocks, a stretch of periods at a time, with its gradient.
//
// The state is A (1, δ) plus an error of covariance P. In the terms of `Stretches`,
//
//     Σ = B P B' + var η        F = U Σ U' + var v        E = -(B A + Z)
//     Γ = B P C' + cov(η, shock)                          G = U' F⁻¹ U
//     A ← C A + Γ' G E          P ← C P C' + var shock - Γ' G Γ.
//
// δ minimises the sum of (1, δ) E' G E (1, δ)' (de Jong, 1991). With Θ a root of the second moments
// of (1, δ), the gradient is that of -(log |F| + tr Θ' E' G E Θ) / 2, summed with Θ held fixed.
// `structured/_low_rank.py` has the same in JAX.

#pragma once

#include "system.h"

namespace ssfactor {

// What a stretch leaves for the gradient.
struct Stretch {
  Matrix means;  // of A and P, the rows from `first_kept` on
  Matrix cov;
  Matrix with_state;  // B P
  Matrix signal_cov;  // Σ
  Matrix root;        // whitens F
  Matrix white;       // root U
  Matrix errors;      // E
  Matrix with_end;    // Γ
};

// Multiplies by C or, with `back`, by C': from the left, or transposed from the right.
inline void carry(Matrix& matrix, const Stretches& all, Index stretch, bool back, bool from_right) {
  const Index size = from_right ? matrix.rows() : matrix.columns();
  const Index first = all.first_carried;
  const Index count = all.states - first;
  Matrix part = from_right ? transposed(matrix.block(0, first, size, count))
                           : matrix.block(first, 0, count, size);
  Matrix moved(count, size);
  const double* value = all.carry.at(stretch);
  for (auto [row, column] : all.carried) {
    if (back) std::swap(row, column);
    add_scaled(moved[row - first], *value++, part[column - first], size);
  }
  from_right ? matrix.put(0, first, transposed(moved)) : matrix.put(first, 0, moved);
}

inline double log_det(const Matrix& lower) {
  LogProduct determinant;
  for (Index j = 0; j < lower.rows(); ++j) determinant.multiply(lower[j][j]);
  return 2 * determinant.value();
}

inline void add_stretch_slopes(const Stretches& all, const std::vector<Stretch>& passed,
                               const Matrix& mixture, Index first_kept,
                               const StretchArrays<Output>& out) {
  Matrix score(all.states, all.columns);  // the slopes on the end state's A Θ, and on its P
  Matrix spread(all.states, all.states);
  for (Index s = all.count - 1; s >= 0; --s) {
    const Stretch& own = passed[s];
    const Span now = {s, s};
    const Matrix basis(all.signals, all.states, all.basis.at(s));
    const Matrix mixing(all.cells, all.signals, all.mixing.at(s));
    const Matrix errors = own.errors * mixture;
    const Matrix gains = cross(own.root, own.white);  // F⁻¹ U
    const Matrix information = cross(own.white, own.white);
    const Matrix later_mean = own.with_end * score;
    const Matrix later_state = own.with_end * spread;
    const Matrix later_cov = gains * (later_state * transposed(own.with_end));
    // Each cell's error is formed before any square, which would lose the data's level twice.
    const Matrix weighted = gains * errors;
    const Matrix residuals = (gains * later_mean).scale(-1).add(1, weighted);

    Matrix on_cells = Matrix(residuals).add(-0.5, weighted) * transposed(weighted);
    add_product(on_cells, 1, later_cov, transposed(gains));
    on_cells = symmetric(add_cross(on_cells, -0.5, own.root, own.root));
    Matrix on_mixing = weighted * transposed(later_mean);
    add_product(on_mixing.add(-2, later_cov), -1, residuals, transposed(errors));
    add_to(out.cells_cov, now, 1, on_cells);
    add_to(out.mixing, now, 1, add_product(on_mixing, 2, on_cells, mixing * own.signal_cov));

    const Matrix on_signals = cross(mixing, on_cells * mixing);
    Matrix on_effects = information * errors;
    Matrix on_end = transposed(score * transposed(on_effects));
    add_product(on_end, -2, information, later_state);
    add_product(on_effects, -1, information, later_mean);
    add_to(out.signal_cov, now, 1, on_signals);
    add_to(out.with_end, now, 1, on_end);
    if (out.effects.data != nullptr) add_to(out.effects, now, 1, on_effects * transposed(mixture));

    double* on_shock = out.shocks.at(s);
    for (const auto& [i, j] : all.shocked) *on_shock++ = spread[i][j];
    carry(spread, all, s, true, true);
    const Matrix means = own.means * mixture;
    double* on_carry = out.carry.at(s);
    for (const auto& [i, j] : all.carried) {
      *on_carry = 2 * dot(spread[i], own.cov[j - first_kept], all.states) +
                  dot(score[i], means[j - first_kept], all.columns);
      for (Index k = 0; k < all.signals; ++k) *on_carry += on_end[k][i] * own.with_state[k][j];
      ++on_carry;
    }
    carry(on_end, all, s, true, true);
    const Matrix& on_state = add_product(on_end, 1, on_signals, basis);
    if (out.basis.data != nullptr) {
      add_to(out.basis, now, 1, (on_signals * basis).add(1, on_state) * own.cov);
      add_to(out.basis, now, 1, on_effects * transposed(means));
    }
    carry(score, all, s, true, false);
    carry(spread, all, s, true, false);
    add_cross(score, 1, basis, on_effects);
    spread = symmetric(add_cross(spread, 1, basis, on_state));
  }
  if (out.means.data != nullptr) add_to(out.means, {0, 0}, 1, score * transposed(mixture));
  add_to(out.cov, {0, 0}, 1, spread);
}

inline Rounded filter_stretches(const Stretches& all, const Strain& strain,
                                const StretchArrays<Output>* gradient) {
  const Index states = all.states;
  const Index columns = all.columns;
  Index first_kept = gradient == nullptr ? states : all.first_carried;
  if (gradient != nullptr && gradient->basis.data != nullptr) first_kept = 0;
  Matrix means(states, columns, all.means.data);
  Matrix cov(states, states, all.cov.data);
  Matrix moments(columns, columns);
  double deviance = 0;
  std::vector<Stretch> passed(all.count);
  for (Index s = 0; s < all.count; ++s) {
    Stretch& own = passed[s];
    const Matrix basis(all.signals, states, all.basis.at(s));
    const Matrix mixing(all.cells, all.signals, all.mixing.at(s));
    own.means = means.block(first_kept, 0, states - first_kept, columns);
    own.cov = cov.block(first_kept, 0, states - first_kept, states);
    own.with_state = basis * cov;
    own.signal_cov = Matrix(all.signals, all.signals, all.signal_cov.at(s));
    add_product(own.signal_cov, 1, own.with_state, transposed(basis));
    Matrix cells(all.cells, all.cells, all.cells_cov.at(s));
    add_product(cells, 1, mixing * own.signal_cov, transposed(mixing));
    const Matrix lower = cholesky(cells);
    deviance += log_det(lower);
    for (Index j = 0; j < states; ++j) strain.states.at(s)[j] = cov[j][j];
    for (Index i = 0; i < all.cells; ++i) {
      strain.cells.at(s)[i] = cells[i][i];
      strain.precisions.at(s)[i] = 1 / (lower[i][i] * lower[i][i]);
    }

    own.root = solve_lower(lower, Matrix::identity(all.cells));
    own.white = own.root * mixing;
    own.errors = Matrix(all.signals, columns, all.effects.at(s));
    add_product(own.errors.scale(-1), -1, basis, means);
    own.with_end = own.with_state;
    carry(own.with_end, all, s, false, true);
    own.with_end.add(1, {all.signals, states, all.with_end.at(s)});
    const Matrix information = cross(own.white, own.white);
    const Matrix pull = information * own.errors;
    add_cross(moments, 1, own.errors, pull);
    carry(means, all, s, false, false);
    carry(cov, all, s, false, false);
    carry(cov, all, s, false, true);
    add_cross(means, 1, own.with_end, pull);
    add_cross(cov, -1, own.with_end, information * own.with_end);
    const double* shock = all.shocks.at(s);
    for (const auto& [i, j] : all.shocked) cov[i][j] += *shock++;
  }

  const Index unknowns = columns - 1;
  const Matrix lower = cholesky(moments.block(1, 1, unknowns, unknowns));
  const Matrix root = transposed(solve_lower(lower, Matrix::identity(unknowns)));
  Matrix mixture = Matrix::identity(columns);
  mixture.put(1, 1, root);
  mixture.put(1, 0, (root * cross(root, moments.block(1, 0, unknowns, 1))).scale(-1));
  const Matrix estimate = transposed(mixture.block(0, 0, columns, 1));
  for (const Stretch& own : passed) {
    const Matrix residuals = times(own.white, times(own.errors, estimate[0])[0]);
    deviance += dot(residuals[0], residuals[0], all.cells);
  }
  Rounded value = {-(deviance + log_det(lower)) / 2, 0};
  for (Index j = 0; j < unknowns; ++j) {
    // A pivot that is all rounding means that some diffuse state is not identified.
    const double whole = moments[1 + j][1 + j];
    if (lower[j][j] * lower[j][j] <= std::pow(kEps, 0.75) * whole) value.loglik = -kInf;
    value.error += kEps * dot(root[j], root[j], unknowns) * whole;
  }
  if (gradient != nullptr) add_stretch_slopes(all, passed, mixture, first_kept, *gradient);
  return value;
}

}  // namespace ssfactor
