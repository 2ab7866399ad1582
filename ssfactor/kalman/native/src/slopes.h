// The likelihood's gradient, from the smoother (Koopman and Shephard, 1992).
//
// With r and N about the next state, the filtered P, and the smoothed state's mean â and
// covariance V, each period adds these slopes:
//
//     on T: r â' - N T P          on Q: (r r' - N) / 2          on c: r
//
// and each observed cell, with its residual u and curvature D:
//
//     on y: -u          on h: (u² - D) / 2          on z: u â' - C.
//
// For a series that is set aside, C = (K - P N K)' with P and N just after it. For a noisy one,
// u = (y - d - z â) / h, C = z V / h and D = (1 - C z') / h. No term divides by a variance that may
// be zero, and each is a part that depends on the means plus one that depends on the covariances.

#pragma once

#include "means.h"

namespace ssfactor {

class CovarianceSlopes {
 public:
  explicit CovarianceSlopes(const Gradient& gradient) : gradient_(gradient) {}

  void add(Span span, const Update& update, const Later& later);
  // Adds the part of the usual pattern, for all periods at once.
  void finish();

 private:
  Gradient gradient_;
  const Pattern* usual_ = nullptr;
  Index periods_ = 0;
  Matrix spreads_;
};

// Without data, the means only stand for a direction in which the first state is uncertain.
void add_mean_slopes(const Gradient& gradient, const System& system, const Covariances& covariances,
                     const SmoothedMeans& smoothed, bool has_data);

}  // namespace ssfactor
