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
// P does not depend on A, nor the slope on A on that on P, so each pair can run on two cores.
// `structured/_low_rank.py` has the same in JAX.

#pragma once

#include "batch.h"
#include "system.h"

namespace ssfactor {

// What the passes leave of a stretch. All of it is allocated by the calling thread.
struct Stretch {
  Matrix basis;
  Matrix mixing;
  Matrix means;  // of A and P, the last rows, as many as the gradient needs
  Matrix cov;
  Matrix with_state;   // B P
  Matrix signal_cov;   // Σ
  Matrix root;         // whitens F
  Matrix white;        // root U
  Matrix information;  // G
  Matrix with_end;     // Γ
  Matrix errors;       // E, and on the way back E Θ
  Matrix later_mean;   // Γ times the slope on the end state's A Θ
  Matrix on_effects;   // the slope on Z Θ
  Matrix on_end;       // the part of the slope on Γ that comes through A
};

using Passed = std::vector<Stretch>;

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

// Returns the sum of log |F|.
inline double filter_cov(const Stretches& all, Passed& passed, Index kept, const Strain& strain,
                         const Step& finish) {
  const Index states = all.states;
  Matrix cov(states, states, all.cov.data);
  double deviance = 0;
  for (Index s = 0; s < all.count; ++s) {
    Stretch& own = passed[s];
    own.basis = Matrix(all.signals, states, all.basis.at(s));
    own.mixing = Matrix(all.cells, all.signals, all.mixing.at(s));
    own.means = Matrix(kept, all.columns);
    own.errors = Matrix(all.signals, all.columns, all.effects.at(s));
    own.cov = cov.block(states - kept, 0, kept, states);
    own.with_state = own.basis * cov;
    own.signal_cov = Matrix(all.signals, all.signals, all.signal_cov.at(s));
    add_product(own.signal_cov, 1, own.with_state, transposed(own.basis));
    Matrix cells(all.cells, all.cells, all.cells_cov.at(s));
    add_product(cells, 1, own.mixing * own.signal_cov, transposed(own.mixing));
    const Matrix lower = cholesky(cells);
    own.root = solve_lower(lower, Matrix::identity(all.cells));
    own.white = own.root * own.mixing;
    own.information = cross(own.white, own.white);
    own.with_end = own.with_state;
    carry(own.with_end, all, s, false, true);
    own.with_end.add(1, {all.signals, states, all.with_end.at(s)});
    finish(s);

    deviance += log_det(lower);
    for (Index j = 0; j < states; ++j) strain.states.at(s)[j] = cov[j][j];
    for (Index i = 0; i < all.cells; ++i) {
      strain.cells.at(s)[i] = cells[i][i];
      strain.precisions.at(s)[i] = 1 / (lower[i][i] * lower[i][i]);
    }
    carry(cov, all, s, false, false);
    carry(cov, all, s, false, true);
    // No observation damps what is not symmetric in P, so an explosive block would magnify it.
    cov = symmetric(add_cross(cov, -1, own.with_end, own.information * own.with_end));
    const double* shock = all.shocks.at(s);
    for (const auto& [i, j] : all.shocked) cov[i][j] += *shock++;
  }
  return deviance;
}

// Adds the sum of E' G E to `moments`.
inline void filter_mean_columns(const Stretches& all, Passed& passed, Matrix& moments,
                                const Step& wait) {
  Matrix means(all.states, all.columns, all.means.data);
  for (Index s = 0; s < all.count; ++s) {
    wait(s);
    Stretch& own = passed[s];
    own.means.put(0, 0,
                  means.block(all.states - own.means.rows(), 0, own.means.rows(), all.columns));
    add_product(own.errors.scale(-1), -1, own.basis, means);
    const Matrix pull = own.information * own.errors;
    add_cross(moments, 1, own.errors, pull);
    carry(means, all, s, false, false);
    add_cross(means, 1, own.with_end, pull);
  }
}

// Takes back the slope on A Θ, where `mixture` is Θ.
inline void smooth_score(const Stretches& all, Passed& passed, const Matrix& mixture,
                         const StretchArrays<Output>& out, const Step& finish) {
  Matrix score(all.states, all.columns);
  for (Index s = all.count - 1; s >= 0; --s) {
    Stretch& own = passed[s];
    own.means = own.means * mixture;
    own.errors = own.errors * mixture;
    own.later_mean = own.with_end * score;
    own.on_effects = own.information * own.errors;
    own.on_end = transposed(score * transposed(own.on_effects));
    add_product(own.on_effects, -1, own.information, own.later_mean);
    double* on_carry = out.carry.at(s);
    const Index first = all.states - own.means.rows();
    for (const auto& [i, j] : all.carried)
      *on_carry++ = dot(score[i], own.means[j - first], all.columns);
    finish(s);

    if (out.effects.data != nullptr)
      add_to(out.effects, {s, s}, 1, own.on_effects * transposed(mixture));
    carry(score, all, s, true, false);
    add_cross(score, 1, own.basis, own.on_effects);
  }
  if (out.means.data != nullptr) add_to(out.means, {0, 0}, 1, score * transposed(mixture));
}

// Adds the slopes on U and var v, and returns that on Σ. `later_state` is Γ times the slope on P.
inline Matrix add_cell_slopes(const Stretch& own, const Matrix& later_state, Span now,
                              const StretchArrays<Output>& out) {
  const Matrix gains = cross(own.root, own.white);  // F⁻¹ U
  const Matrix later_cov = gains * (later_state * transposed(own.with_end));
  // The cells' errors at the estimate of δ take the place of the data, whose level any square would
  // lose twice. Then F⁻¹ U E Θ = weighted rest.
  Matrix estimated = transposed(own.errors.block(0, 0, own.errors.rows(), 1));
  Matrix weighted = gains;
  weighted.put(0, 0, transposed(times(gains, estimated[0])));
  Matrix rest = own.errors;
  for (Index k = 1; k < rest.rows(); ++k) rest[k][0] = 0;
  estimated[0][0] = 0;
  const Matrix turned = transposed(rest);
  const Matrix with_later = own.later_mean * turned;
  const Matrix own_part = weighted * (rest * turned);
  const Matrix residuals = (gains * with_later).scale(-1).add(1, own_part);

  Matrix on_cells = Matrix(residuals).add(-0.5, own_part) * transposed(weighted);
  add_product(on_cells, 1, later_cov, transposed(gains));
  on_cells = symmetric(add_cross(on_cells, -0.5, own.root, own.root));
  Matrix on_mixing = (weighted * transposed(with_later)).add(-2, later_cov).add(-1, residuals);
  on_mixing.add_outer(-1, transposed(residuals)[0], estimated[0]);
  add_to(out.cells_cov, now, 1, on_cells);
  add_to(out.mixing, now, 1, add_product(on_mixing, 2, on_cells, own.mixing * own.signal_cov));
  return cross(own.mixing, on_cells * own.mixing);
}

// Takes back the slope on P.
inline void smooth_spread(const Stretches& all, const Passed& passed,
                          const StretchArrays<Output>& out, const Step& wait) {
  Matrix spread(all.states, all.states);
  for (Index s = all.count - 1; s >= 0; --s) {
    wait(s);
    const Stretch& own = passed[s];
    const Span now = {s, s};
    const Matrix later_state = own.with_end * spread;
    const Matrix on_signals = add_cell_slopes(own, later_state, now, out);
    Matrix on_end = own.on_end;
    add_to(out.signal_cov, now, 1, on_signals);
    add_to(out.with_end, now, 1, add_product(on_end, -2, own.information, later_state));

    double* on_shock = out.shocks.at(s);
    for (const auto& [i, j] : all.shocked) *on_shock++ = spread[i][j];
    carry(spread, all, s, true, true);
    double* on_carry = out.carry.at(s);
    for (const auto& [i, j] : all.carried) {
      *on_carry += 2 * dot(spread[i], own.cov[j - all.states + own.cov.rows()], all.states);
      for (Index k = 0; k < all.signals; ++k) *on_carry += on_end[k][i] * own.with_state[k][j];
      ++on_carry;
    }
    carry(on_end, all, s, true, true);
    const Matrix& on_state = add_product(on_end, 1, on_signals, own.basis);
    if (out.basis.data != nullptr) {
      add_to(out.basis, now, 1, (on_signals * own.basis).add(1, on_state) * own.cov);
      add_to(out.basis, now, 1, own.on_effects * transposed(own.means));
    }
    carry(spread, all, s, true, false);
    spread = symmetric(add_cross(spread, 1, own.basis, on_state));
  }
  add_to(out.cov, {0, 0}, 1, spread);
}

inline Rounded filter_stretches(const Stretches& all, const Strain& strain,
                                const StretchArrays<Output>* gradient) {
  const Index columns = all.columns;
  const bool is_large = all.count * all.signals * all.states * columns > 4'000'000;
  Index kept = gradient == nullptr ? 0 : all.states - all.first_carried;
  if (gradient != nullptr && gradient->basis.data != nullptr) kept = all.states;
  Passed passed(all.count);
  Matrix moments(columns, columns);
  double deviance = 0;
  in_tandem(
      all.count, is_large,
      [&](const Step& finish) { deviance = filter_cov(all, passed, kept, strain, finish); },
      [&](const Step& wait) { filter_mean_columns(all, passed, moments, wait); });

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
  if (gradient == nullptr) return value;
  in_tandem(
      all.count, is_large,
      [&](const Step& finish) { smooth_score(all, passed, mixture, *gradient, finish); },
      [&](const Step& wait) { smooth_spread(all, passed, *gradient, wait); });
  return value;
}

}  // namespace ssfactor
