// The exact diffuse start, after de Jong (1991).
//
// The log-likelihood is a quadratic in the first mean δ of the diffuse states, whose slope and
// curvature are the smoother's r and -N. So under a flat prior
//
//     δ | y ~ N(δ₀ + N⁻¹ r, N⁻¹),      log p(y) = log p(y | the mean of δ) - log |N| / 2.
//
// Moments and slopes are those at that mean, plus a term for each column of a root of N⁻¹.

#pragma once

#include "factorisations.h"

namespace ssfactor {

struct Unknown {
  Matrix directions;   // rows, by state, whose outer products sum to N⁻¹
  double log_det = 0;  // of N
  // By how much the inverse magnifies relative errors; infinite if the data leave δ open.
  double condition = 1;

  // Adds N⁻¹ r to the row `mean`.
  void step(double* mean, const double* score) const {
    add_times(mean, times(directions, score)[0], directions);
  }
};

// `cushion` is the row of standard deviations that the filter gave the diffuse states.
inline Unknown unknown_of(const std::vector<Index>& states, const Matrix& information,
                          const Matrix& cushion) {
  const Index count = length(states);
  const Matrix lower = cholesky(Matrix::of(
      count, count, [&](Index i, Index j) { return information[states[i]][states[j]]; }));
  if (!is_regular(lower)) return {{}, 0, kInf};
  Matrix picked(count, information.rows());
  for (Index i = 0; i < count; ++i) picked[i][states[i]] = 1;
  Unknown unknown = {solve_lower(lower, picked), 0, 1};
  // The cushion bounds N, and so sets the size of the terms that were summed to it.
  const Matrix by_state = transposed(unknown.directions);
  for (Index i = 0; i < count; ++i) {
    unknown.log_det += 2 * std::log(lower[i][i]);
    const double ratio = norm(by_state[states[i]], count) / cushion[0][states[i]];
    unknown.condition = worst(unknown.condition, ratio * ratio);
  }
  return unknown;
}

}  // namespace ssfactor
