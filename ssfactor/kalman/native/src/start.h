// The law of the first state, and the way back from its slopes to those of the system.

#pragma once

#include "matrix.h"

namespace ssfactor {

// The covariance is W M W', with zeros for the diffuse states. A known start has no basis W.
struct Start {
  Matrix mean;  // a row
  Matrix balanced;
  Matrix basis;
  Matrix shrinking;  // W⁻¹ T W
  double error = 0;  // the likely relative error of any variance that it implies

  bool has_basis() const { return basis.rows() > 0; }
  Matrix cov() const;
  // The slope on M, from that on the covariance.
  Matrix on_balanced(const Matrix& on_cov) const;
};

// The covariance is not finite if a stationary start has an unstable transition.
Start start_of(const System& system);

// From the slopes on the start's mean and on its balanced covariance M.
void add_start_slopes(const System& system, const Start& start, const double* on_mean,
                      const Matrix& on_balanced, const Gradient& gradient);

// A row with a standard deviation for each state, which moves the series about as far as the shocks
// do. A flat prior plus a normal one is still flat, and the normal part keeps F above zero where a
// diffuse state is observed without noise. Results do not depend on it, but their rounding does.
Matrix cushion_of(const System& system);

}  // namespace ssfactor
