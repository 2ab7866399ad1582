// Inverses, and roots of covariances. A root A stands for the covariance A A'.
//
// Thresholds are relative, so units never matter. `_roots.py` has the same algorithms in JAX.

#pragma once

#include "products.h"

namespace ssfactor {

// By Gauss-Jordan elimination, with pivots that are judged after each row is multiplied by its
// entry of `row_scale`. The determinant's size is multiplied into `determinant`.
inline Matrix inverse(Matrix matrix, const double* row_scale, LogProduct& determinant) {
  const Index size = matrix.rows();
  const Index step = matrix.stride() / kLanes;
  Matrix work(2, size);
  double* const scale = work[0];
  double* const column = work[1];
  Lanes* const entries = lanes(matrix[0]);
  Lanes positions = {};
  for (Index lane = 0; lane < kLanes; ++lane) positions[lane] = static_cast<double>(lane);
  std::copy_n(row_scale, size, scale);
  List<Index> swapped(size);
  for (Index j = 0; j < size; ++j) {
    Index best = j;
    double largest = 0;
    for (Index i = 0; i < size; ++i) column[i] = matrix[i][j];
    for (Index i = j; i < size; ++i) {
      best = std::abs(column[i]) * scale[i] > largest ? i : best;
      largest = std::max(largest, std::abs(column[i]) * scale[i]);
    }
    swapped[j] = best;
    const double pivot = std::exchange(column[best], column[j]);
    scale[best] = scale[j];
    determinant.multiply(std::abs(pivot));
    for (Index part = 0; part < step; ++part) {
      // Column j is spent, and the inverse's column takes its place.
      const auto is_spent = positions == static_cast<double>(j - part * kLanes);
      Lanes* const strip = entries + part;
      const Lanes row = (is_spent ? Lanes{} + 1 : strip[best * step]) * (1 / pivot);
      const Lanes kept = is_spent ? Lanes{} : Lanes{} + 1;
      strip[best * step] = strip[j * step];
      for (Index i = 0; i < size; ++i) strip[i * step] = strip[i * step] * kept - column[i] * row;
      strip[j * step] = row;
    }
  }
  for (Index j = size - 1; j >= 0; --j) {
    if (swapped[j] == j) continue;
    for (Index i = 0; i < size; ++i) std::swap(matrix[i][j], matrix[i][swapped[j]]);
  }
  return matrix;
}

// lower⁻¹ right.
inline Matrix solve_lower(const Matrix& lower, Matrix right) {
  for (Index i = 0; i < lower.rows(); ++i) {
    for (Index j = 0; j < i; ++j) add_scaled(right[i], -lower[i][j], right[j], right.columns());
    assign(right[i], 1 / lower[i][i], right[i], right.columns());
  }
  return right;
}

// Cholesky's lower triangle. A variable of whose variance the earlier ones leave no more than the
// share `least` gets a column of zeros.
inline Matrix cholesky(const Matrix& cov, double least = 0) {
  const Index size = cov.rows();
  Matrix rest = cov;
  Matrix lower(size, size);
  for (Index j = 0; j < size; ++j) {
    if (!(rest[j][j] > least * cov[j][j])) continue;
    lower[j][j] = std::sqrt(rest[j][j]);
    for (Index i = j + 1; i < size; ++i) {
      if (rest[j][i] == 0) continue;
      lower[i][j] = rest[j][i] / lower[j][j];
      add_scaled(rest[i], -lower[i][j] / lower[j][j], rest[j], size);
    }
  }
  return lower;
}

inline bool is_regular(const Matrix& lower) {
  for (Index j = 0; j < lower.rows(); ++j) {
    if (lower[j][j] == 0) return false;
  }
  return true;
}

// Whether no combination has a negative variance, but for rounding.
inline bool is_semidefinite(const Matrix& cov) {
  const Index size = cov.rows();
  if (size == 1) return cov[0][0] >= 0;
  const double slack = std::sqrt(kEps);
  double largest = 0;
  for (Index i = 0; i < size; ++i) largest = worst(largest, std::abs(cov[i][i]));
  Matrix raised = cov;
  for (Index i = 0; i < size; ++i) {
    raised[i][i] += 100 * slack * (largest == 0 ? 1 : std::max(cov[i][i], slack * largest));
  }
  return is_regular(cholesky(raised));
}

struct PivotedRoot {
  Matrix root;   // with a column for each unit of rank
  Matrix doubt;  // a row: the variance that rounding may have left wrong
};

// A root of a semidefinite matrix. A variable that the others explain to within the rounding error
// of its variance counts as their exact combination. With `is_balanced` those variances are one.
inline PivotedRoot pivoted_root(Matrix cov, bool is_balanced = false) {
  const Index size = cov.rows();
  const Matrix scale =
      Matrix::of(1, size, [&](Index, Index i) { return is_balanced ? 1 : cov[i][i]; });
  const auto share = [&](Index i) { return scale[0][i] > 0 ? cov[i][i] / scale[0][i] : 0; };
  Matrix columns(size, size);
  Matrix doubt(1, size);
  Index rank = 0;
  for (; rank < size; ++rank) {
    Index pivot = 0;
    for (Index i = 1; i < size; ++i) pivot = share(i) > share(pivot) ? i : pivot;
    if (share(pivot) <= 256 * kEps) break;
    if (share(pivot) < std::pow(kEps, 0.25)) doubt[0][pivot] = kEps * scale[0][pivot];
    assign(columns[rank], 1 / std::sqrt(cov[pivot][pivot]), cov[pivot], size);
    cov.add_outer(-1, columns[rank], columns[rank]);
    for (Index i = 0; i < size; ++i) cov[i][pivot] = cov[pivot][i] = 0;
  }
  return {transposed(columns.block(0, 0, rank, size)), doubt};
}

// All rows' coefficients on an orthonormal basis of the leading ones, and their residuals.
struct Projection {
  Matrix coefficients;
  Matrix residuals;
};

// The modified Gram-Schmidt process, with `count` leading rows. `floors` may bound their rounding
// errors. A row whose residual is within the error of those that it combines gets a zero column.
inline Projection gram_schmidt(Matrix rows, Index count, const double* floors = nullptr) {
  const Index width = rows.columns();
  const Index tracked = floors == nullptr ? 0 : count;
  Matrix errors(rows.rows(), tracked);
  for (Index j = 0; j < tracked; ++j) errors[j][j] = floors[j];
  Matrix coefficients(rows.rows(), count);
  for (Index j = 0; j < count; ++j) {
    const double size = norm(rows[j], width);
    if (size <= norm(errors[j], tracked)) continue;
    coefficients[j][j] = size;
    assign(rows[j], 1 / size, rows[j], width);
    // In two loops, so that no product waits for the one before.
    for (Index i = j + 1; i < rows.rows(); ++i) coefficients[i][j] = dot(rows[i], rows[j], width);
    for (Index i = j + 1; i < rows.rows(); ++i) {
      if (coefficients[i][j] == 0) continue;
      add_scaled(rows[i], -coefficients[i][j], rows[j], width);
      add_scaled(errors[i], -coefficients[i][j] / size, errors[j], tracked);
    }
  }
  return {std::move(coefficients), std::move(rows)};
}

// For standard normal x, wide x = root z, and x = kept z + dropped w, with w independent of z.
struct Rotation {
  Matrix root;  // lower triangular
  Matrix kept;
  Matrix dropped;
};

// `kept` and `dropped` are those of the first `followed` entries of x. They are Householder's, and
// so orthogonal at any rank (Björck and Paige, 1992).
inline Rotation rotate(const Matrix& wide, Index followed) {
  const Index count = wide.rows();
  Matrix rows(count + followed, wide.columns());
  rows.put(0, 0, wide);
  for (Index j = 0; j < followed; ++j) rows[count + j][j] = 1;
  const auto [coefficients, residuals] = gram_schmidt(std::move(rows), count);
  Matrix root = coefficients.block(0, 0, count, count);
  for (Index i = 0; i < count; ++i) {
    const double floor = 16 * kEps * norm(wide[i], wide.columns());
    for (Index j = 0; j <= i; ++j) root[i][j] = std::abs(root[i][j]) <= floor ? 0 : root[i][j];
  }
  return {std::move(root), coefficients.block(count, 0, followed, count),
          residuals.block(count, 0, followed, wide.columns())};
}

inline Matrix triangle(const Matrix& wide) { return rotate(wide, 0).root; }

}  // namespace ssfactor
