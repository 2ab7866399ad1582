// Reading a system's arrays, and adding to those of a result.

#pragma once

#include <cstring>

#include "factorisations.h"

namespace ssfactor {

// The periods from `first` to `last`, both included.
struct Span {
  Index first;
  Index last;

  double count() const { return static_cast<double>(last - first + 1); }
};

// The periods in which an array may have values of its own.
inline Index distinct_periods(const System& system, const Input& array) {
  return array.varies() ? system.periods : 1;
}

inline Matrix design_at(const System& system, Index period) {
  return {system.series, system.states, system.design.at(period)};
}

inline Matrix transition_at(const System& system, Index period) {
  return {system.states, system.states, system.transition.at(period)};
}

inline Matrix state_cov_at(const System& system, Index period) {
  return symmetric({system.states, system.states, system.state_cov.at(period)});
}

// Whether an array is in this period what it was in the one before.
inline bool repeats(const Input& array, Index period) {
  if (period == 0 || !array.varies()) return period > 0;
  return std::memcmp(array.at(period - 1), array.at(period), array.step * sizeof(double)) == 0;
}

// The periods through the last with an observed cell, or one. Later ones add no likelihood.
inline Index informative_periods(const System& system) {
  for (Index count = system.periods; count > 1; --count) {
    for (Index i = 0; i < system.series; ++i) {
      if (system.is_seen(count - 1, i)) return count;
    }
  }
  return 1;
}

inline std::vector<Index> diffuse_states(const System& system) {
  std::vector<Index> states;
  for (Index j = 0; j < system.states; ++j) {
    if (system.diffuse[j] != 0) states.push_back(j);
  }
  return states;
}

inline Matrix without_diffuse(const System& system, const Matrix& matrix) {
  return matrix.mapped([&](double entry, Index i, Index j) {
    return system.diffuse[i] != 0 || system.diffuse[j] != 0 ? 0 : entry;
  });
}

// The first state's covariance, unless the start is stationary.
inline Matrix known_cov(const System& system) {
  return without_diffuse(system, symmetric({system.states, system.states, system.cov.data}));
}

// Whether a period's shocks are independent, which spares work of the order of the states cubed.
inline bool has_independent_shocks(const System& system, Index period) {
  const double* cov = system.state_cov.at(period);
  Index others =
      std::count_if(cov, cov + system.states * system.states, [](double x) { return x != 0; });
  for (Index j = 0; j < system.states; ++j) others -= cov[j * (system.states + 1)] != 0 ? 1 : 0;
  return others == 0;
}

// Whether no variance is negative, of a series, a state or any combination of them.
inline bool is_valid(const System& system) {
  const double* variances = system.obs_var.data;
  const Index count = distinct_periods(system, system.obs_var) * system.series;
  const auto is_variance = [](double x) { return x >= 0 && x < kInf; };
  if (!std::all_of(variances, variances + count, is_variance)) return false;
  for (Index t = 0; t < distinct_periods(system, system.state_cov); ++t) {
    if (repeats(system.state_cov, t)) continue;
    bool is_plain = has_independent_shocks(system, t);
    for (Index j = 0; j < system.states; ++j) {
      is_plain = is_plain && is_variance(system.state_cov.at(t)[j * (system.states + 1)]);
    }
    if (!is_plain && !is_semidefinite(state_cov_at(system, t))) return false;
  }
  return system.stationary || is_semidefinite(known_cov(system));
}

// These add weight times their last argument in each period of the span. `offset` counts the
// numbers of a period that come before it.
inline void add_to(const Output& out, Span span, double weight, const double* row, Index count,
                   Index offset = 0) {
  if (out.data == nullptr) return;
  if (!out.varies()) {
    weight *= span.count();
    span.last = span.first;
  }
  for (Index t = span.first; t <= span.last; ++t) {
    double* to = out.at(t) + offset;
    for (Index j = 0; j < count; ++j) to[j] += weight * row[j];
  }
}

inline void add_to(const Output& out, Span span, double weight, const Matrix& matrix) {
  for (Index i = 0; i < matrix.rows(); ++i) {
    add_to(out, span, weight, matrix[i], matrix.columns(), i * matrix.columns());
  }
}

// Adds left[t] right[t]' for each period t from `first` on, as one product if they are summed.
inline void add_outer_products(const Output& out, Index first, double weight, const Matrix& left,
                               const Matrix& right) {
  if (out.data == nullptr) return;
  if (!out.varies()) {
    // The longer rows fill the processor's vectors better.
    const bool is_tall = left.columns() > right.stride() && right.columns() < right.stride();
    add_to(out, {0, 0}, weight, is_tall ? transposed(cross(right, left)) : cross(left, right));
    return;
  }
  for (Index t = 0; t < left.rows(); ++t) {
    for (Index i = 0; i < left.columns(); ++i) {
      add_to(out, {first + t, first + t}, weight * left[t][i], right[t], right.columns(),
             i * right.columns());
    }
  }
}

// The terms of an output, a period at a time. If it is their sum, that is taken in whole vectors.
class Tally {
 public:
  Tally(const Output& out, Index rows, Index columns)
      : out_(out), total_(out.data != nullptr && !out.varies() ? rows : 0, columns) {}
  Tally(const Tally&) = delete;
  Tally& operator=(const Tally&) = delete;
  ~Tally() { add_to(out_, {0, 0}, 1, total_); }

  bool is_wanted() const { return out_.data != nullptr; }

  void add_row(Span span, double weight, const double* values, Index row = 0) {
    const Index count = total_.columns();
    if (total_.rows() == 0) return add_to(out_, span, weight, values, count, row * count);
    add_scaled(total_[row], weight * span.count(), values, count);
  }

  void add(Span span, double weight, const Matrix& matrix) {
    if (total_.rows() == 0) return add_to(out_, span, weight, matrix);
    total_.add(weight * span.count(), matrix);
  }

 private:
  Output out_;
  Matrix total_;
};

}  // namespace ssfactor
