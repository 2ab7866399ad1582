// Inverses, and roots of covariances. A root A stands for the covariance A A'.
//
// Thresholds are relative, so units never matter. `_roots.py` has the same algorithms in JAX.

#pragma once

#include <vector>

#include "matrix.h"

namespace ssfactor {

// By Gauss-Jordan elimination, with pivots that are judged after each row is multiplied by its
// entry of `row_scale`. The determinant's size is multiplied into `determinant`.
Matrix inverse(Matrix matrix, const double* row_scale, LogProduct& determinant);

// lower⁻¹ right.
Matrix solve_lower(const Matrix& lower, Matrix right);

// Cholesky's lower triangle. It has no rows if the matrix is not positive definite.
Matrix cholesky(Matrix matrix);

// Whether no combination has a negative variance, but for rounding.
bool is_semidefinite(const Matrix& cov);

struct PivotedRoot {
  Matrix root;
  Matrix doubt;  // a row: the variance that rounding may have left wrong
};

// A root of a semidefinite matrix. A variable that the others explain to within the rounding error
// of its variance counts as their exact combination. With `is_balanced` those variances are one.
PivotedRoot pivoted_root(Matrix cov, bool is_balanced = false);

// wide = root kept, with a lower triangular root.
struct Rotation {
  Matrix root;
  Matrix kept;
};

Matrix triangle(Matrix wide);
Rotation rotate(Matrix wide);

// All rows' coefficients on an orthonormal basis of the leading ones, and their residuals.
struct Projection {
  Matrix coefficients;
  Matrix residuals;
};

// `floors` bound the leading rows' rounding errors. A row whose residual is within the error of
// the rows that it combines adds no direction, and gets a column of zeros.
Projection gram_schmidt(Matrix rows, const std::vector<double>& floors);

}  // namespace ssfactor
