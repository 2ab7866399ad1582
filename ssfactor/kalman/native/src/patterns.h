// Which series each period observes, which of them are collapsed, and their information Z' W Z.
//
// If Z and h do not vary, a period is described by how it differs from the usual one. A few missing
// cells then cost a few rows, however many series there are.

#pragma once

#include "system.h"

namespace ssfactor {

struct Design {
  Matrix whole;
  Matrix loaded;   // its first k columns
  Matrix columns;  // those, transposed
};

struct Pattern {
  const Design* design = nullptr;
  const double* noise = nullptr;  // h, by series
  List<Index> aside;              // the observed series that are not collapsed
  Matrix weights;      // a row by series: 1 / h for the observed noisy ones, and otherwise zero
  Matrix information;  // Λ; without rows if there are none of those
  double log_det = 0;  // the sum of log 2π h over them

  const Pattern* usual = nullptr;
  List<Index> changed;  // the series whose weights are not the usual ones

  bool has_noisy() const { return information.rows() > 0; }
  double change(Index series) const {
    return weights[0][series] - (usual == nullptr ? 0 : usual->weights[0][series]);
  }

  // The changed series' loadings, each times its change if `is_weighted`.
  Matrix changed_rows(bool is_weighted) const {
    Matrix rows(length(changed), design->loaded.columns(), Matrix::Unset{});
    for (Index i = 0; i < rows.rows(); ++i) {
      const double weight = is_weighted ? change(changed[i]) : 1;
      assign(rows[i], weight, design->loaded[changed[i]], rows.columns());
    }
    return rows;
  }
};

// It owns the patterns and their designs, whose addresses never change.
class Patterns {
 public:
  // `first` is the first state's covariance.
  Patterns(const System& system, const Matrix& first) : system_(&system) {
    choose_noisy(first);
    patterns_.reserve(system.periods + 1);
    designs_.reserve(distinct_periods(system, system.design));
    scratch_.resize(system.series);
  }

  Index loaded() const { return loaded_; }
  Index n_aside() const { return length(aside_); }

  // Ask for the periods in order. One that repeats the last gets the same object.
  const Pattern* at(Index period) {
    const System& system = *system_;
    const bool same_noise = repeats(system.obs_var, period);
    if (!repeats(system.design, period)) {
      Matrix whole = design_at(system, period);
      Matrix loaded = whole.block(0, 0, system.series, loaded_);
      Matrix columns = transposed(loaded);
      designs_.push_back({std::move(whole), std::move(loaded), std::move(columns)});
    } else if (same_noise && repeats(system.observed, period)) {
      return &patterns_.back();
    }
    if (!same_noise) {
      precisions_ = Matrix(1, system.series);
      for (const Index i : noisy_) precisions_[0][i] = 1 / system.obs_var.at(period)[i];
    }
    if (period == 0 && !system.design.varies() && !system.obs_var.varies()) {
      usual_ = made(0, [&](Index series) { return is_usually_seen(series); });
    }
    const double* seen = system.observed.at(period);
    if (!system.observed_by_series) return made(period, [&](Index) { return *seen > 0; });
    return made(period, [&](Index series) { return seen[series] > 0; });
  }

 private:
  void choose_noisy(const Matrix& first) {
    // A series whose signal has this many times its noise's variance loses digits if collapsed.
    constexpr double kTooPrecise = 1e4;
    const System& system = *system_;
    const Index states = system.states;
    const Index series = system.series;
    std::vector<double> noise(series, kInf);
    for (Index t = 0; t < distinct_periods(system, system.obs_var); ++t) {
      for (Index i = 0; i < series; ++i) noise[i] = std::min(noise[i], system.obs_var.at(t)[i]);
    }
    std::vector<double> signal(series, 0.0);
    std::vector<Index> extent(series, 0);
    for (Index t = 0; t < distinct_periods(system, system.design); ++t) {
      for (Index i = 0; i < series; ++i) {
        const double* row = system.design.at(t) + i * states;
        double variance = 0;
        for (Index j = 0; j < states; ++j) {
          variance += row[j] * row[j] * (first[j][j] + system.state_cov.data[j * states + j]);
          if (row[j] != 0) extent[i] = std::max(extent[i], j + 1);
        }
        signal[i] = std::max(signal[i], variance);
      }
    }
    for (Index i = 0; i < series; ++i) {
      const bool is_noisy = signal[i] < kTooPrecise * noise[i] && extent[i] <= system.loaded;
      (is_noisy ? noisy_ : aside_).push_back(i);
      if (is_noisy) loaded_ = std::max(loaded_, extent[i]);
    }
    if (length(noisy_) > loaded_) return;
    noisy_.clear();  // collapsing would save nothing
    aside_.clear();
    for (Index i = 0; i < series; ++i) aside_.push_back(i);
    loaded_ = 0;
  }

  bool is_usually_seen(Index series) const {
    constexpr Index kSampled = 15;  // periods
    Index count = 0;
    for (Index j = 0; j < kSampled; ++j) {
      count += system_->is_seen(j * system_->periods / kSampled, series) ? 1 : 0;
    }
    return 2 * count > kSampled;
  }

  template <typename Seen>
  const Pattern* made(Index period, Seen is_seen) {
    const Index series = system_->series;
    Pattern& pattern = patterns_.emplace_back();
    pattern.noise = system_->obs_var.at(period);
    pattern.design = &designs_.back();
    std::copy_if(aside_.begin(), aside_.end(), std::back_inserter(pattern.aside), is_seen);
    pattern.weights = precisions_;
    double* weights = pattern.weights[0];
    Index count = 0;
    for (Index i = 0; i < series; ++i) {
      weights[i] *= is_seen(i) ? 1.0 : 0.0;
      count += weights[i] != 0 ? 1 : 0;
    }
    if (count == 0) return &pattern;
    if (usual_ != nullptr && usual_->has_noisy() && 2 * count > length(usual_->changed)) {
      pattern.usual = usual_;
    }

    Index* end = scratch_.data();
    for (Index i = 0; i < series; ++i) {  // without a branch, which would be hard to predict
      *end = i;
      end += pattern.change(i) != 0 ? 1 : 0;
    }
    pattern.changed.assign(scratch_.data(), end);
    LogProduct variances;
    for (const Index i : pattern.changed) {
      variances.multiply(weights[i] == 0 ? precisions_[0][i] / kTwoPi : kTwoPi * pattern.noise[i]);
    }
    pattern.information = cross(pattern.changed_rows(false), pattern.changed_rows(true));
    pattern.log_det = variances.value();
    if (pattern.usual != nullptr) {
      pattern.information.add(1, usual_->information);
      pattern.log_det += usual_->log_det;
    }
    return &pattern;
  }

  const System* system_;
  Index loaded_ = 1;
  List<Index> noisy_;
  List<Index> aside_;
  List<Index> scratch_;
  Matrix precisions_;  // 1 / h for the noisy series, in the latest period
  List<Design> designs_;
  List<Pattern> patterns_;
  const Pattern* usual_ = nullptr;
};

}  // namespace ssfactor
