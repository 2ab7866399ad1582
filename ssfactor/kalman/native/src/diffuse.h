// The exact diffuse start, after de Jong (1991).
//
// The log-likelihood is a quadratic in the first mean δ of the diffuse states, whose slope and
// curvature are the smoother's r and -N. So under a flat prior
//
//     δ | y ~ N(δ₀ + N⁻¹ r, N⁻¹),      log p(y) = log p(y | the mean of δ) - log |N| / 2.
//
// Moments and slopes are those at that mean, plus a term for each column of a root of N⁻¹.

#pragma once

#include <vector>

#include "matrix.h"

namespace ssfactor {

struct Unknown {
  Matrix directions;   // rows, by state, whose outer products sum to N⁻¹
  double log_det = 0;  // of N
  // By how much the inverse magnifies relative errors; infinite if the data leave δ open.
  double condition = 1;

  // Adds N⁻¹ r to the row `mean`.
  void step(double* mean, const double* score) const;
};

// `cushion` is the row of standard deviations that the filter gave the diffuse states.
Unknown unknown_of(const std::vector<Index>& states, const Matrix& information,
                   const Matrix& cushion);

}  // namespace ssfactor
