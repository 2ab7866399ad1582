// How much of a covariance filter's results is rounding error. `_precision.py` has the reasons.
//
// The filter loses the digits by which the largest variance that it has held exceeds a cell's F.
// The smoother loses again those by which later data shrink the filter's variance.

#pragma once

#include "covariances.h"

namespace ssfactor {

inline const double kTrusted = std::sqrt(kEps);

// What an error is of. The likelihood's covers its gradient. The last two cover variances, which
// may be as small as a series' noise.
enum class Result : char { kLoglik, kSmoothedMeans, kFilter, kSmoother };

// The extremes of each state's variance. Call `hold` for every period, and then `carry`.
class Range {
 public:
  explicit Range(const Matrix& first_cov)
      : widest_(1, first_cov.rows()),
        most_shock_(widest_),
        least_(widest_.mapped([](double, Index, Index) { return kInf; })),
        least_shock_(least_),
        peak_sds_(
            widest_.mapped([&](double, Index, Index j) { return std::sqrt(first_cov[j][j]); })) {}

  void hold(Index state, double filtered, double shock) {
    widest_[0][state] = worst(widest_[0][state], std::abs(filtered));
    least_[0][state] = std::min(least_[0][state], filtered);
    most_shock_[0][state] = std::max(most_shock_[0][state], shock);
    least_shock_[0][state] = std::min(least_shock_[0][state], shock);
  }

  void carry(const Matrix& transition) {
    const Matrix sds = widest_.mapped([](double x, Index, Index) { return std::sqrt(x); });
    const Matrix carried = times(absolute(transition), sds[0]);
    peak_sds_ = peak_sds_.mapped([&](double sd, Index, Index j) {
      return worst(sd, std::sqrt(carried[0][j] * carried[0][j] + most_shock_[0][j]));
    });
  }

  // A row of the largest predicted sds, had nothing cancelled.
  const double* peak_sds() const { return peak_sds_[0]; }

  // From the most, in any period, of the sums over cells of (|z| peak_sds)² / F, and of y² / F.
  // `measured` is what later data shrink a variance by at most, if that is known.
  double error(double cancelled, double level, Result result, double measured = kInf) const {
    // The filter and the means lose their digits only once, but repeated roots in T magnify that.
    constexpr double kMargin = 512;
    double shrunk = 1;
    for (Index j = 0; j < widest_.columns(); ++j) {
      if (!(widest_[0][j] > 0)) continue;
      const double narrowest = least_[0][j] + least_shock_[0][j];
      shrunk = worst(shrunk, narrowest > 0 ? widest_[0][j] / narrowest : kInf);
    }
    const bool is_once = result == Result::kFilter || result == Result::kSmoothedMeans;
    if (is_once) shrunk = std::min(shrunk, kMargin);
    const double again = std::max(std::min({cancelled, shrunk, 16 * measured}), 1.0);
    return kEps * (cancelled * again + 16 * std::sqrt(level));
  }

 private:
  Matrix widest_;
  Matrix most_shock_;
  Matrix least_;
  Matrix least_shock_;
  Matrix peak_sds_;
};

inline Matrix squared_sizes(const System& system) {
  Matrix sizes(1, system.series);
  double* largest = sizes[0];
  for (Index t = 0; t < system.periods; ++t) {
    const double* values = system.values.at(t);
    for (Index i = 0; i < system.series; ++i) {
      largest[i] = std::max(largest[i], values[i] * values[i]);
    }
  }
  return sizes;
}

// The largest ratio of a filtered variance to the smoothed one.
inline double most_shrunk(const Covariances& covariances) {
  double most = 1;
  smooth_covariances(covariances, [&](Span, const Update& update, const Later& later) {
    const Matrix learnt = row_products(update.cov * later.carried, update.cov);
    for (Index j = 0; j < learnt.columns(); ++j) {
      const double filtered = update.cov[j][j];
      if (filtered == 0) continue;
      most = filtered > learnt[0][j] ? worst(most, filtered / (filtered - learnt[0][j])) : kInf;
    }
  });
  return most;
}

inline double covariance_error(const System& system, const Covariances& covariances,
                               Result result) {
  Range range(covariances.first);
  for (const Update& update : covariances.updates) {
    for (Index j = 0; j < system.states; ++j)
      range.hold(j, update.cov[j][j], update.dynamics->shocks[j][j]);
  }
  const Factor* transition = nullptr;
  for (const Dynamics& dynamics : covariances.dynamics) {
    const Factor* own = dynamics.forth.get();
    if (std::exchange(transition, own) != own) range.carry(own->dense());
  }
  const Matrix sizes = squared_sizes(system);
  double cancelled = 0;
  double level = 0;
  const Design* design = nullptr;
  Matrix signals;
  for (const Update& update : covariances.updates) {
    const Pattern& pattern = *update.pattern;
    if (std::exchange(design, pattern.design) != pattern.design) {
      signals = squares(times(absolute(design->whole), range.peak_sds()));
    }
    Matrix precisions = pattern.weights;
    for (Index i = 0; i < update.gains.rows(); ++i) {
      // Whether a cell is redundant is for the square-root filter to say.
      if (update.precisions[0][i] == 0) return kInf;
      const double noise = pattern.noise[pattern.aside[i]];
      precisions[0][pattern.aside[i]] =
          worst(std::abs(update.precisions[0][i]),
                result >= Result::kFilter && noise > 0 ? 1 / noise : 0);
    }
    cancelled = worst(cancelled, dot(signals[0], precisions[0], system.series));
    level = worst(level, dot(sizes[0], precisions[0], system.series));
  }
  // Thousands of series make a lag's variance tiny. Its range then suggests a loss that never
  // occurs.
  const double error = range.error(cancelled, level, result);
  if (error <= kTrusted || covariances.patterns.loaded() == 0) return error;
  return range.error(cancelled, level, result, most_shrunk(covariances));
}

}  // namespace ssfactor
