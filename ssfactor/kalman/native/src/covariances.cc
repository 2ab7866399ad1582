#include "covariances.h"

#include <algorithm>

#include "factorisations.h"

namespace ssfactor {
namespace {

constexpr double kSettled = 64 * kEps;  // a change that is only rounding, relative to the sds
const double kCancelled = std::pow(kEps, 0.75);  // what is left of terms that cancel

bool has_settled(const Matrix& before, const Matrix& after) {
  for (Index i = 0; i < after.rows(); ++i) {
    for (Index j = 0; j <= i; ++j) {
      const double change = (after[i][j] - before[i][j]) / kSettled;
      if (!(change * change <= std::abs(after[i][i] * after[j][j]))) return false;
    }
  }
  return true;
}

std::shared_ptr<const Dynamics> dynamics_of(const System& system, Index period,
                                            const Dynamics* before) {
  Matrix shocks = state_cov_at(system, period);
  if (repeats(system.transition, period)) {
    return std::make_shared<const Dynamics>(
        Dynamics{before->forth, before->back, std::move(shocks)});
  }
  const Matrix transition = transition_at(system, period);
  return std::make_shared<const Dynamics>(
      Dynamics{std::make_shared<const Factor>(transition),
               std::make_shared<const Factor>(transposed(transition)), std::move(shocks)});
}

void absorb_noisy(Update& update) {
  const Matrix& information = update.pattern->information;
  const Index loaded = information.rows();
  const Index states = update.cov.rows();
  const Index rest = states - loaded;
  const Matrix prior = std::move(update.cov);
  update.reach = prior.block(0, 0, loaded, states);

  Matrix spread = information * prior.block(0, 0, loaded, loaded);
  Matrix sds(1, loaded);  // which make the choice of pivots independent of the states' units
  for (Index j = 0; j < loaded; ++j) {
    spread[j][j] += 1;
    sds[0][j] = prior[j][j] > 0 ? std::sqrt(prior[j][j]) : 1;
  }
  LogProduct determinant;
  Matrix rows = inverse(std::move(spread), sds[0], determinant);  // the first k of L'
  update.log_det = update.pattern->log_det + determinant.value();
  update.learnt = symmetric(rows * information);
  if (rest > 0)
    rows = beside(rows, (update.learnt * prior.block(0, loaded, loaded, rest)).scale(-1));
  update.link = transposed(rows);

  Matrix cov = cross(update.reach, rows);
  for (Index i = 0; i < states; ++i) {
    for (Index j = loaded; j < states; ++j) cov[i][j] += prior[i][j];
  }
  update.cov = symmetric(std::move(cov));
}

// Whether F is only what rounding left of the terms of z P z'.
bool is_implied(double variance, const double* row, const Matrix& prior) {
  double size = 0;
  for (Index i = 0; i < prior.rows(); ++i) {
    if (row[i] == 0) continue;
    for (Index j = 0; j < prior.rows(); ++j) size += std::abs(row[i] * prior[i][j] * row[j]);
  }
  return std::abs(variance) <= kCancelled * size;
}

// After a series without noise, what has cancelled is exactly zero.
void subtract_exactly(Matrix& cov, const double* gain, const double* covariance) {
  for (Index i = 0; i < cov.rows(); ++i) {
    for (Index j = 0; j < vectors_in(cov.rows()); ++j) {
      const Lanes before = lanes(cov[i])[j];
      const Lanes after = before - gain[i] * lanes(covariance)[j];
      const Lanes bound = kCancelled * (before < 0 ? -before : before);
      lanes(cov[i])[j] = (after < 0 ? -after : after) <= bound ? Lanes{} : after;
    }
  }
}

void absorb_aside(Update& update, const Matrix& prior) {
  const Pattern& pattern = *update.pattern;
  const Index states = prior.rows();
  const auto count = static_cast<Index>(pattern.aside.size());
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
  if (count > 0) update.log_det += variances.value();
}

// N ← N + z' z D - z' (N K)' - N K z, with D the curvature.
void unabsorb_aside(Matrix& information, const Update& update, Later& later) {
  const Index states = information.rows();
  const Index count = update.gains.rows();
  later.pulls = Matrix(count, states);
  later.curvatures = Matrix(1, count);
  Matrix half(1, states);
  for (Index i = count - 1; i >= 0; --i) {
    const double* row = update.pattern->design->whole[update.pattern->aside[i]];
    add_times(later.pulls[i], update.gains[i], information);
    const double curvature = update.precisions[0][i] + dot(later.pulls[i], update.gains[i], states);
    later.curvatures[0][i] = curvature;
    assign(half[0], curvature / 2, row, states);
    add_scaled(half[0], -1, later.pulls[i], states);
    information.add_outer(1, row, half[0]);
    information.add_outer(1, half[0], row);
  }
}

void unabsorb_noisy(Matrix& information, const Update& update) {
  const Index loaded = update.learnt.rows();
  const Matrix linked = information * update.link;
  Matrix corner = cross(update.link, linked);
  information.put(0, 0, corner.add(1, update.learnt));
  for (Index i = loaded; i < information.rows(); ++i) {
    for (Index j = 0; j < loaded; ++j) information[i][j] = information[j][i] = linked[i][j];
  }
}

}  // namespace

Matrix Dynamics::predicted(const Matrix& cov) const {
  Matrix next = symmetric(forth->sandwich(cov));
  next.add(1, shocks);
  return next;
}

Covariances filter_covariances(const System& system, Matrix first, Index periods) {
  Patterns patterns(system, first);
  Covariances run = {patterns.loaded(), patterns.n_aside(), first, {}, {}};
  std::shared_ptr<const Dynamics> dynamics;
  run.updates.reserve(periods);
  Matrix prior = std::move(first);
  bool is_settled = false;
  for (Index t = 0; t < periods; ++t) {
    const std::shared_ptr<const Pattern> pattern = patterns.at(t);
    const bool same_dynamics = repeats(system.transition, t) && repeats(system.state_cov, t);
    if (!same_dynamics) dynamics = dynamics_of(system, t, dynamics.get());
    if (!(is_settled && same_dynamics && pattern == run.updates.back().pattern)) {
      Update& update = run.updates.emplace_back();
      update.pattern = pattern;
      update.dynamics = dynamics;
      update.cov = prior;
      if (pattern->has_noisy()) absorb_noisy(update);
      absorb_aside(update, prior);
      Matrix next = dynamics->predicted(update.cov);
      is_settled = has_settled(prior, next);
      prior = std::move(next);
    }
    run.of_period.push_back(static_cast<Index>(run.updates.size()) - 1);
  }
  return run;
}

Matrix smooth_covariances(const Covariances& covariances, const Visitor& visit) {
  Matrix information(covariances.first.rows(), covariances.first.rows());
  for (Index t = covariances.periods() - 1; t >= 0; --t) {
    const Update& update = covariances[t];
    Later later;
    later.next = std::move(information);
    later.through = *update.dynamics->back * later.next;
    later.carried = *update.dynamics->back * transposed(later.through);
    information = later.carried;
    unabsorb_aside(information, update, later);
    if (update.link.rows() > 0) unabsorb_noisy(information, update);
    information = symmetric(std::move(information));

    const Index last = t;
    const auto is_shared = [&] { return t > 0 && &covariances[t - 1] == &update; };
    if (is_shared() && has_settled(later.next, information)) {
      while (is_shared()) --t;
    }
    visit({t, last}, update, later);
  }
  return information;
}

}  // namespace ssfactor
