// Reading a system's arrays, and adding to those of a result.

#pragma once

#include <vector>

#include "matrix.h"

namespace ssfactor {

// The periods from `first` to `last`, both included.
struct Span {
  Index first;
  Index last;
};

Matrix design_at(const System& system, Index period);
Matrix transition_at(const System& system, Index period);
Matrix state_cov_at(const System& system, Index period);

// Whether an array is in this period what it was in the one before.
bool repeats(const Input& array, Index period);

// The periods in which an array may have values of its own.
inline Index distinct_periods(const System& system, const Input& array) {
  return array.varies() ? system.periods : 1;
}

// The periods through the last with an observed cell, or one. Later ones add no likelihood.
Index informative_periods(const System& system);

std::vector<Index> diffuse_states(const System& system);

// Whether no variance is negative, of a series, a state or any combination of them.
bool is_valid(const System& system);

// These add weight times their last argument in each period of the span. `offset` counts the
// numbers of a period that come before it.
void add_to(const Output& out, Span span, double weight, const Matrix& matrix);
void add_to(const Output& out, Span span, double weight, const double* row, Index count,
            Index offset = 0);

// Adds left[t] right[t]' for each period t from `first` on, as one product if they are summed.
void add_outer_products(const Output& out, Index first, double weight, const Matrix& left,
                        const Matrix& right);

}  // namespace ssfactor
