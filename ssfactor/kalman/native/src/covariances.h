// The half of the filter and smoother that does not depend on the data's values.
//
// In a period, the noisy series are collapsed (Jungbacker and Koopman, 2015). With their weights W
// and the design's first k columns, on which they load, the information is Λ = Z' W Z. Then
//
//     S = (I + Λ P)⁻¹,      G = S Λ,      L = I - P G,      P ← L P.
//
// The other series follow one at a time (Koopman and Durbin, 2000), with F = z P z' + h,
//
//     K = P z' / F,      P ← P - K F K',      and between periods      P ← T P T' + Q.
//
// Backwards, N ← T' N T, then N ← z' z / F + (I - K z)' N (I - K z), and N ← G + L' N L.
//
// Once a period leaves P or N as it was, its results serve for as long as the system and the
// pattern of missing cells repeat.

#pragma once

#include <functional>
#include <memory>

#include "patterns.h"

namespace ssfactor {

inline const double kCancelled = std::pow(kEps, 0.75);  // what is left of terms that cancel

struct Dynamics {
  std::shared_ptr<const Factor> forth;  // T
  std::shared_ptr<const Factor> back;   // T'
  Matrix shocks;

  Matrix predicted(const Matrix& cov) const {
    return symmetric(forth->closing(*forth * cov).add(1, shocks));
  }
};

// One period of the filter.
struct Update {
  const Pattern* pattern = nullptr;
  const Dynamics* dynamics = nullptr;
  Matrix reach;       // the first k rows of the predicted P
  Matrix link;        // the first k columns of L; the others are the identity's
  Matrix learnt;      // G
  Matrix gains;       // K, a row for each series that is set aside
  Matrix precisions;  // a row of their 1 / F, with zero for one that earlier ones imply
  Matrix cov;         // the filtered P
  double log_det = 0;
};

struct Covariances {
  Patterns patterns;
  Matrix first;
  List<Dynamics> dynamics = {};
  List<Update> updates = {};
  List<Index> of_period = {};

  Index periods() const { return length(of_period); }
  const Update& operator[](Index period) const { return updates[of_period[period]]; }
};

// What later periods say, in each period of a span that shares one `Update`.
struct Later {
  Matrix next;        // N, about the next period's state
  Matrix through;     // T' N
  Matrix carried;     // T' N T, about this period's filtered state
  Matrix pulls;       // N K, a row for each series that is set aside
  Matrix curvatures;  // a row of their 1 / F + K' N K
};

using Visitor = std::function<void(Span, const Update&, const Later&)>;

inline bool has_settled(const Matrix& before, const Matrix& after) {
  constexpr double kSettled = 64 * kEps;  // a change that is only rounding, relative to the sds
  for (Index i = 0; i < after.rows(); ++i) {
    for (Index j = 0; j <= i; ++j) {
      const double change = (after[i][j] - before[i][j]) / kSettled;
      if (!(change * change <= std::abs(after[i][i] * after[j][j]))) return false;
    }
  }
  return true;
}

inline void absorb_noisy(Update& update, const Matrix& prior) {
  const Matrix& information = update.pattern->information;
  const Index loaded = information.rows();
  const Index states = prior.rows();
  const Index rest = states - loaded;
  update.reach = prior.block(0, 0, loaded, states);

  Matrix spread = Matrix::identity(loaded);
  add_product(spread, 1, information, prior.block(0, 0, loaded, loaded));
  // These make the choice of pivots independent of the states' units.
  const Matrix sds = Matrix::of(
      1, loaded, [&](Index, Index j) { return prior[j][j] > 0 ? std::sqrt(prior[j][j]) : 1; });
  LogProduct determinant;
  Matrix rows = inverse(std::move(spread), sds[0], determinant);  // the first k of L'
  update.log_det = update.pattern->log_det + determinant.value();
  update.learnt = symmetric(rows * information);
  if (rest > 0) {
    rows = beside(rows, (update.learnt * prior.block(0, loaded, loaded, rest)).scale(-1));
  }
  update.link = transposed(rows);

  Matrix cov(states, states);
  for (Index i = 0; i < states && rest > 0; ++i) {
    std::copy_n(prior[i] + loaded, rest, cov[i] + loaded);
  }
  update.cov = symmetric(add_cross(cov, 1, update.reach, rows));
}

// Whether F is only what rounding left of the terms of z P z'.
inline bool is_implied(double variance, const double* row, const Matrix& prior) {
  double size = 0;
  for (Index i = 0; i < prior.rows(); ++i) {
    if (row[i] == 0) continue;
    for (Index j = 0; j < prior.rows(); ++j) size += std::abs(row[i] * prior[i][j] * row[j]);
  }
  return std::abs(variance) <= kCancelled * size;
}

// After a series without noise, what has cancelled is exactly zero.
inline void subtract_exactly(Matrix& cov, const double* gain, const double* covariance) {
  const Index states = cov.rows();
  const double cancelled = kCancelled;
  for (Index i = 0; i < states; ++i) {
    Lanes* const row = lanes(cov[i]);
    const double own = gain[i];
    for (Index j = 0; j < vectors_in(states) && own != 0; ++j) {
      const Lanes after = row[j] - own * lanes(covariance)[j];
      row[j] = magnitude(after) <= cancelled * magnitude(row[j]) ? Lanes{} : after;
    }
  }
}

inline void absorb_aside(Update& update, const Matrix& prior) {
  const Pattern& pattern = *update.pattern;
  const Index states = prior.rows();
  const Index count = length(pattern.aside);
  update.gains = Matrix(count, states);
  update.precisions = Matrix(1, count);
  Matrix covariances(count, states);
  LogProduct variances;
  for (Index i = 0; i < count; ++i) {
    const double* row = pattern.design->whole[pattern.aside[i]];
    const double noise = pattern.noise[pattern.aside[i]];
    add_times(covariances[i], row, update.cov);
    const double variance = dot(covariances[i], row, states) + noise;
    if (noise == 0 && is_implied(variance, row, prior)) continue;
    variances.multiply(kTwoPi * variance);
    update.precisions[0][i] = 1 / variance;
    assign(update.gains[i], 1 / variance, covariances[i], states);
    if (noise == 0) {
      subtract_exactly(update.cov, update.gains[i], covariances[i]);
    } else {
      update.cov.add_outer(-1, update.gains[i], covariances[i]);
    }
  }
  update.log_det += variances.value();
}

inline Dynamics dynamics_of(const System& system, Index period, const List<Dynamics>& earlier) {
  Matrix shocks = state_cov_at(system, period);
  if (repeats(system.transition, period)) {
    return {earlier.back().forth, earlier.back().back, std::move(shocks)};
  }
  const auto forth = std::make_shared<const Factor>(transition_at(system, period));
  return {forth, std::make_shared<const Factor>(forth->turned()), std::move(shocks)};
}

inline Covariances filter_covariances(const System& system, Matrix prior, Index periods) {
  Covariances run = {Patterns(system, prior), prior};
  run.dynamics.reserve(periods);
  run.updates.reserve(periods);
  bool is_settled = false;
  for (Index t = 0; t < periods; ++t) {
    const Pattern* pattern = run.patterns.at(t);
    const bool same_dynamics = repeats(system.transition, t) && repeats(system.state_cov, t);
    if (!same_dynamics) run.dynamics.push_back(dynamics_of(system, t, run.dynamics));
    if (!(is_settled && same_dynamics && pattern == run.updates.back().pattern)) {
      Update& update = run.updates.emplace_back();
      update.pattern = pattern;
      update.dynamics = &run.dynamics.back();
      if (pattern->has_noisy()) {
        absorb_noisy(update, prior);
      } else {
        update.cov = prior;
      }
      if (!pattern->aside.empty()) absorb_aside(update, prior);
      Matrix next = update.dynamics->predicted(update.cov);
      is_settled = has_settled(prior, next);
      prior = std::move(next);
    }
    run.of_period.push_back(length(run.updates) - 1);
  }
  return run;
}

// N ← N + z' z D - z' (N K)' - N K z, with D the curvature.
inline void unabsorb_aside(Matrix& information, const Update& update, Later& later) {
  const Index states = information.rows();
  const Index count = update.gains.rows();
  later.pulls = Matrix(count, states);
  later.curvatures = Matrix(1, count);
  Matrix pair(2, states);
  Matrix swapped(2, states);
  for (Index i = count - 1; i >= 0; --i) {
    const double* row = update.pattern->design->whole[update.pattern->aside[i]];
    add_times(later.pulls[i], update.gains[i], information);
    const double curvature = update.precisions[0][i] + dot(later.pulls[i], update.gains[i], states);
    later.curvatures[0][i] = curvature;
    for (Index j = 0; j < vectors_in(states); ++j) {
      const Lanes half = curvature / 2 * lanes(row)[j] - lanes(later.pulls[i])[j];
      lanes(pair[0])[j] = lanes(swapped[1])[j] = lanes(row)[j];
      lanes(pair[1])[j] = lanes(swapped[0])[j] = half;
    }
    add_cross(information, 1, pair, swapped);
  }
}

inline void unabsorb_noisy(Matrix& information, const Update& update) {
  const Index loaded = update.learnt.rows();
  const Matrix linked = information * update.link;
  Matrix corner = update.learnt;
  add_cross(corner, 1, update.link, linked);
  if (loaded == information.rows()) return std::swap(information, corner);
  information.put(0, 0, corner);
  for (Index i = loaded; i < information.rows(); ++i) {
    for (Index j = 0; j < loaded; ++j) information[i][j] = information[j][i] = linked[i][j];
  }
}

// Visits every period once, from the last. Returns N about the first state.
inline Matrix smooth_covariances(const Covariances& covariances, const Visitor& visit) {
  Matrix information(covariances.first.rows(), covariances.first.rows());
  for (Index t = covariances.periods() - 1; t >= 0; --t) {
    const Update& update = covariances[t];
    Later later;
    later.next = std::move(information);
    later.through = *update.dynamics->back * later.next;
    later.carried = update.dynamics->back->closing(later.through);
    information = later.carried;
    if (update.gains.rows() > 0) unabsorb_aside(information, update, later);
    if (update.link.rows() > 0) unabsorb_noisy(information, update);
    information = symmetric(information);

    const Index last = t;
    const auto is_shared = [&] { return t > 0 && &covariances[t - 1] == &update; };
    if (is_shared() && has_settled(later.next, information)) {
      while (is_shared()) --t;
    }
    if (visit) visit({t, last}, update, later);
  }
  return information;
}

}  // namespace ssfactor
