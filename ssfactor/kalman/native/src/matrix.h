// A dense matrix whose rows are padded with zeros to a whole number of the processor's vectors.
//
// A vector is a row of such a matrix, passed as a pointer. Loops over it need no remainder.

#pragma once

#include <cmath>
#include <limits>
#include <utility>

#include "kernels.h"

namespace ssfactor {

#if defined(__AVX512F__)
constexpr Index kLanes = 8;
#elif defined(__AVX2__)
constexpr Index kLanes = 4;
#else
constexpr Index kLanes = 2;
#endif

using Lanes = double __attribute__((vector_size(kLanes * sizeof(double)), may_alias));

constexpr double kEps = std::numeric_limits<double>::epsilon();
constexpr double kInf = std::numeric_limits<double>::infinity();
constexpr double kTwoPi = 6.283185307179586477;

constexpr Index vectors_in(Index count) { return (count + kLanes - 1) / kLanes; }
inline Lanes* lanes(double* row) { return reinterpret_cast<Lanes*>(row); }
inline const Lanes* lanes(const double* row) { return reinterpret_cast<const Lanes*>(row); }

class Matrix {
 public:
  Matrix() = default;
  Matrix(Index rows, Index columns);                      // of zeros
  Matrix(Index rows, Index columns, const double* from);  // row-major, without padding
  Matrix(const Matrix& other);
  Matrix(Matrix&& other) noexcept { swap(other); }
  Matrix& operator=(Matrix other) noexcept {
    swap(other);
    return *this;
  }
  ~Matrix();

  static Matrix identity(Index size);

  Index rows() const { return rows_; }
  Index columns() const { return columns_; }
  Index stride() const { return vectors_in(columns_) * kLanes; }
  double* operator[](Index row) { return data_ + row * stride(); }
  const double* operator[](Index row) const { return data_ + row * stride(); }

  Matrix block(Index top, Index left, Index rows, Index columns) const;
  void put(Index top, Index left, const Matrix& part);
  Matrix& add(double weight, const Matrix& other);
  Matrix& scale(double factor);
  // Adds weight * left right'.
  void add_outer(double weight, const double* left, const double* right);

  // A matrix of `change(entry, row, column)`.
  template <typename Change>
  Matrix mapped(Change change) const {
    Matrix result(rows_, columns_);
    for (Index i = 0; i < rows_; ++i) {
      for (Index j = 0; j < columns_; ++j) result[i][j] = change((*this)[i][j], i, j);
    }
    return result;
  }

 private:
  void swap(Matrix& other) noexcept {
    std::swap(rows_, other.rows_);
    std::swap(columns_, other.columns_);
    std::swap(data_, other.data_);
  }

  Index rows_ = 0;
  Index columns_ = 0;
  double* data_ = nullptr;
};

Matrix transposed(const Matrix& matrix);
Matrix symmetric(Matrix matrix);
Matrix absolute(const Matrix& matrix);
Matrix beside(const Matrix& left, const Matrix& right);

inline void add_scaled(double* to, double weight, const double* from, Index count) {
  for (Index j = 0; j < vectors_in(count); ++j) lanes(to)[j] += weight * lanes(from)[j];
}

inline void assign(double* to, double weight, const double* from, Index count) {
  for (Index j = 0; j < vectors_in(count); ++j) lanes(to)[j] = weight * lanes(from)[j];
}

inline void clear(double* row, Index count) {
  for (Index j = 0; j < vectors_in(count); ++j) lanes(row)[j] = Lanes{};
}

inline double dot(const double* left, const double* right, Index count) {
  Lanes sums = {};
  for (Index j = 0; j < vectors_in(count); ++j) sums += lanes(left)[j] * lanes(right)[j];
  for (Index half = kLanes / 2; half > 0; half /= 2) {
    for (Index j = 0; j < half; ++j) sums[j] += sums[j + half];
  }
  return sums[0];
}

inline double norm(const double* row, Index count) { return std::sqrt(dot(row, row, count)); }

// The larger, or NaN if either is.
inline double worst(double a, double b) { return a > b || std::isnan(a) ? a : b; }

// The logarithm of a product of many factors, with few calls of `log`.
class LogProduct {
 public:
  void multiply(double factor) {
    const double longer = product_ * factor;
    if (longer > 1e-150 && longer < 1e150) {
      product_ = longer;
    } else {
      logarithm_ += std::log(product_) + std::log(factor);
      product_ = 1;
    }
  }
  double value() const { return logarithm_ + std::log(product_); }

 private:
  double product_ = 1;
  double logarithm_ = 0;
};

}  // namespace ssfactor
