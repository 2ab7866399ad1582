// Products of matrices. None calls BLAS, whose threads spin while they wait for a busy core.

#pragma once

#include <vector>

#include "matrix.h"

namespace ssfactor {

Matrix operator*(const Matrix& left, const Matrix& right);

// left' right.
Matrix cross(const Matrix& left, const Matrix& right);

// Adds vector' matrix to the row `to`, perhaps of the matrix's first `rows` only.
void add_times(double* to, const double* vector, const Matrix& matrix, Index rows);
inline void add_times(double* to, const double* vector, const Matrix& matrix) {
  add_times(to, vector, matrix, matrix.rows());
}

// matrix vector, as a row.
Matrix times(const Matrix& matrix, const double* vector);

// A square matrix that multiplies many others. If most of its entries are zero, as in a companion
// form or a block-diagonal matrix, only the others are used.
class Factor {
 public:
  explicit Factor(Matrix matrix);

  const Matrix& dense() const { return dense_; }
  Matrix operator*(const Matrix& right) const;
  // A X A', for a symmetric X.
  Matrix sandwich(const Matrix& filling) const;

 private:
  struct Entry {
    Index row;
    Index column;
    double value;
  };

  Matrix dense_;
  bool is_sparse_ = false;
  std::vector<Entry> entries_;
};

}  // namespace ssfactor
