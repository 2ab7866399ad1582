// The half of the filter and smoother that is linear in the data.
//
// With the errors e = y - d - Z a of the noisy series, and v of one that is set aside,
//
//     a ← a + P S Z' W e,      a ← a + K v,      and between periods      a ← c + T a.
//
// Backwards, r ← T' r gives the smoothed state â = a + P r. Then with u = v / F - K' r,
//
//     r ← r + z' u,      r ← S Z' W e + L' r.

#pragma once

#include "covariances.h"

namespace ssfactor {

// Each matrix has a row for each period.
struct Means {
  bool has_data;  // otherwise the data and the intercepts count as zero
  Matrix predicted;
  Matrix filtered;
  Matrix pulls;   // S Z' W e
  Matrix errors;  // v
  std::vector<double> loglik;

  double total() const;
};

Means filter_means(const System& system, const Covariances& covariances, const double* first,
                   bool has_data);

struct SmoothedMeans {
  Matrix states;     // â
  Matrix scores;     // r, about the next period's state
  Matrix residuals;  // u
  Matrix first;      // a row: r about the first state
};

SmoothedMeans smooth_means(const Covariances& covariances, const Means& means);

// Sets the row `out` to y - d - Z state. It is right for the observed noisy series, and finite.
void noisy_errors(const System& system, Index period, const Design& design, const double* state,
                  bool has_data, double* out);

}  // namespace ssfactor
