#include "factorisations.h"

#include <algorithm>

#include "products.h"

namespace ssfactor {
namespace {

// In units of eps: what is left of a row that others span, and of a variance that they explain.
constexpr double kSpanned = 16;
constexpr double kExplained = 256;

// The modified Gram-Schmidt process. It leaves the orthonormal directions in `wide`.
Matrix orthogonalise(Matrix& wide) {
  const Index count = wide.rows();
  const Index width = wide.columns();
  Matrix root(count, count);
  Matrix floors(1, count);
  for (Index i = 0; i < count; ++i) floors[0][i] = kSpanned * kEps * norm(wide[i], width);
  for (Index j = 0; j < count; ++j) {
    root[j][j] = norm(wide[j], width);
    if (root[j][j] == 0) continue;
    assign(wide[j], 1 / root[j][j], wide[j], width);
    for (Index i = j + 1; i < count; ++i) {
      root[i][j] = dot(wide[i], wide[j], width);
      add_scaled(wide[i], -root[i][j], wide[j], width);
    }
  }
  return root.mapped([&](double x, Index i, Index) { return std::abs(x) <= floors[0][i] ? 0 : x; });
}

}  // namespace

Matrix inverse(Matrix matrix, const double* row_scale, LogProduct& determinant) {
  const Index size = matrix.rows();
  Matrix work(3, size);
  double* scale = work[0];
  double* column = work[1];
  double* pivot_row = work[2];
  std::copy_n(row_scale, size, scale);
  std::vector<Index> swapped(size);
  for (Index j = 0; j < size; ++j) {
    Index best = j;
    for (Index i = j + 1; i < size; ++i) {
      if (std::abs(matrix[i][j]) * scale[i] > std::abs(matrix[best][j]) * scale[best]) best = i;
    }
    swapped[j] = best;
    if (best != j) {
      std::swap_ranges(matrix[j], matrix[j] + size, matrix[best]);
      std::swap(scale[j], scale[best]);
    }
    // Column j is spent, and the inverse's column takes its place.
    for (Index i = 0; i < size; ++i) column[i] = std::exchange(matrix[i][j], i == j ? 1.0 : 0.0);
    determinant.multiply(std::abs(column[j]));
    assign(pivot_row, 1 / column[j], matrix[j], size);
    matrix.add_outer(-1, column, pivot_row);
    assign(matrix[j], 1, pivot_row, size);
  }
  for (Index j = size - 1; j >= 0; --j) {
    if (swapped[j] == j) continue;
    for (Index i = 0; i < size; ++i) std::swap(matrix[i][j], matrix[i][swapped[j]]);
  }
  return matrix;
}

Matrix solve_lower(const Matrix& lower, Matrix right) {
  for (Index i = 0; i < lower.rows(); ++i) {
    for (Index j = 0; j < i; ++j) add_scaled(right[i], -lower[i][j], right[j], right.columns());
    assign(right[i], 1 / lower[i][i], right[i], right.columns());
  }
  return right;
}

Matrix cholesky(Matrix matrix) {
  const Index size = matrix.rows();
  Matrix lower(size, size);
  for (Index j = 0; j < size; ++j) {
    if (!(matrix[j][j] > 0)) return {};
    lower[j][j] = std::sqrt(matrix[j][j]);
    for (Index i = j + 1; i < size; ++i) {
      if (matrix[j][i] == 0) continue;
      lower[i][j] = matrix[j][i] / lower[j][j];
      add_scaled(matrix[i], -lower[i][j] / lower[j][j], matrix[j], size);
    }
  }
  return lower;
}

bool is_semidefinite(const Matrix& cov) {
  const Index size = cov.rows();
  if (size == 1) return cov[0][0] >= 0;
  const double slack = std::sqrt(kEps);
  double largest = 0;
  for (Index i = 0; i < size; ++i) largest = worst(largest, std::abs(cov[i][i]));
  Matrix raised = cov;
  for (Index i = 0; i < size; ++i) {
    raised[i][i] += 100 * slack * (largest == 0 ? 1 : std::max(cov[i][i], slack * largest));
  }
  return cholesky(std::move(raised)).rows() == size;
}

PivotedRoot pivoted_root(Matrix cov, bool is_balanced) {
  const Index size = cov.rows();
  Matrix scale(1, size);
  for (Index i = 0; i < size; ++i) scale[0][i] = is_balanced ? 1 : cov[i][i];
  const auto share = [&](Index i) { return scale[0][i] > 0 ? cov[i][i] / scale[0][i] : 0; };
  Matrix columns(size, size);
  Matrix doubt(1, size);
  for (Index step = 0; step < size; ++step) {
    Index pivot = 0;
    for (Index i = 1; i < size; ++i) pivot = share(i) > share(pivot) ? i : pivot;
    if (share(pivot) <= kExplained * kEps) break;
    if (share(pivot) < std::pow(kEps, 0.25)) doubt[0][pivot] = kEps * scale[0][pivot];
    assign(columns[step], 1 / std::sqrt(cov[pivot][pivot]), cov[pivot], size);
    cov.add_outer(-1, columns[step], columns[step]);
    for (Index i = 0; i < size; ++i) cov[i][pivot] = cov[pivot][i] = 0;
  }
  return {transposed(columns), doubt};
}

Matrix triangle(Matrix wide) { return orthogonalise(wide); }

Rotation rotate(Matrix wide) {
  Matrix root = orthogonalise(wide);
  // Projecting each direction off the earlier ones again gives Householder's rotation, which is
  // orthogonal at any rank (Björck and Paige, 1992).
  for (Index j = wide.rows() - 1; j > 0; --j) {
    for (Index i = j - 1; i >= 0; --i) {
      add_scaled(wide[j], -dot(wide[j], wide[i], wide.columns()), wide[i], wide.columns());
    }
  }
  return {std::move(root), std::move(wide)};
}

Projection gram_schmidt(Matrix rows, const std::vector<double>& floors) {
  const auto count = static_cast<Index>(floors.size());
  const Index width = rows.columns();
  Matrix errors(rows.rows(), count);
  for (Index j = 0; j < count; ++j) errors[j][j] = floors[j];
  Matrix coefficients(rows.rows(), count);
  for (Index j = 0; j < count; ++j) {
    const double length = norm(rows[j], width);
    if (length <= norm(errors[j], count)) continue;
    coefficients[j][j] = length;
    assign(rows[j], 1 / length, rows[j], width);
    for (Index i = j + 1; i < rows.rows(); ++i) {
      coefficients[i][j] = dot(rows[i], rows[j], width);
      add_scaled(rows[i], -coefficients[i][j], rows[j], width);
      add_scaled(errors[i], -coefficients[i][j] / length, errors[j], count);
    }
  }
  return {std::move(coefficients), std::move(rows)};
}

}  // namespace ssfactor
