#include "system.h"

#include <algorithm>

#include "factorisations.h"
#include "products.h"

namespace ssfactor {

Matrix design_at(const System& system, Index period) {
  return {system.series, system.states, system.design.at(period)};
}

Matrix transition_at(const System& system, Index period) {
  return {system.states, system.states, system.transition.at(period)};
}

Matrix state_cov_at(const System& system, Index period) {
  return symmetric({system.states, system.states, system.state_cov.at(period)});
}

bool repeats(const Input& array, Index period) {
  return period > 0 && std::equal(array.at(period - 1), array.at(period), array.at(period));
}

Index informative_periods(const System& system) {
  for (Index count = system.periods; count > 1; --count) {
    for (Index i = 0; i < system.series; ++i) {
      if (system.is_seen(count - 1, i)) return count;
    }
  }
  return 1;
}

std::vector<Index> diffuse_states(const System& system) {
  std::vector<Index> states;
  for (Index j = 0; j < system.states; ++j) {
    if (system.diffuse[j] != 0) states.push_back(j);
  }
  return states;
}

bool is_valid(const System& system) {
  const double* variances = system.obs_var.data;
  const Index count = distinct_periods(system, system.obs_var) * system.series;
  if (!std::all_of(variances, variances + count, [](double x) { return x >= 0; })) return false;
  for (Index t = 0; t < distinct_periods(system, system.state_cov); ++t) {
    if (!repeats(system.state_cov, t) && !is_semidefinite(state_cov_at(system, t))) return false;
  }
  if (system.stationary) return true;
  const Matrix first = symmetric({system.states, system.states, system.cov.data});
  return is_semidefinite(first.mapped([&](double entry, Index i, Index j) {
    return system.diffuse[i] != 0 || system.diffuse[j] != 0 ? 0 : entry;
  }));
}

void add_to(const Output& out, Span span, double weight, const double* row, Index count,
            Index offset) {
  if (out.data == nullptr) return;
  if (!out.varies()) {
    weight *= static_cast<double>(span.last - span.first + 1);
    span.last = span.first;
  }
  for (Index t = span.first; t <= span.last; ++t) {
    double* to = out.at(t) + offset;
    for (Index j = 0; j < count; ++j) to[j] += weight * row[j];
  }
}

void add_to(const Output& out, Span span, double weight, const Matrix& matrix) {
  for (Index i = 0; i < matrix.rows(); ++i) {
    add_to(out, span, weight, matrix[i], matrix.columns(), i * matrix.columns());
  }
}

void add_outer_products(const Output& out, Index first, double weight, const Matrix& left,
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

}  // namespace ssfactor
