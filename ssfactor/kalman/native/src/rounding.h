// How much of a covariance filter's results is rounding error. `_precision.py` has the reasons.

#pragma once

#include <algorithm>

#include "covariances.h"

namespace ssfactor {

// What an error is of. The filter's and the smoother's variances may be as small as a series'
// noise.
enum class Result : char { kLoglik, kFilter, kSmoother };

// The extremes of each state's variance. Call `hold` for every period, and then `carry`.
class Range {
 public:
  explicit Range(const Matrix& first_cov);

  void hold(Index state, double filtered, double shock) {
    widest_[0][state] = worst(widest_[0][state], std::abs(filtered));
    least_[0][state] = std::min(least_[0][state], filtered);
    most_shock_[0][state] = std::max(most_shock_[0][state], shock);
    least_shock_[0][state] = std::min(least_shock_[0][state], shock);
  }
  void carry(const Matrix& transition);

  // A row of the largest predicted sds, had nothing cancelled.
  const double* peak_sds() const { return peak_sds_[0]; }
  // From the most, in any period, of the sums over cells of (|z| peak_sds)² / F, and of y² / F.
  double error(double cancelled, double level, Result result) const;

 private:
  Matrix widest_;
  Matrix most_shock_;
  Matrix least_;
  Matrix least_shock_;
  Matrix peak_sds_;
};

double covariance_error(const System& system, const Covariances& covariances, Result result);

}  // namespace ssfactor
