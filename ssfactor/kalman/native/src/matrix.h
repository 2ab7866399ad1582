// A dense matrix whose rows are padded with zeros to a whole number of the processor's vectors.
//
// A vector is a row of such a matrix, passed as a pointer. Loops over it need no remainder.

#pragma once

#include <cmath>
#include <limits>

#include "kernels.h"
#include "spares.h"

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

constexpr Index vectors_in(Index count) {
  return static_cast<Index>(static_cast<std::size_t>(count + kLanes - 1) / kLanes);
}
inline Lanes* lanes(double* row) { return reinterpret_cast<Lanes*>(row); }
inline const Lanes* lanes(const double* row) { return reinterpret_cast<const Lanes*>(row); }
inline Lanes magnitude(Lanes x) { return x < 0 ? -x : x; }

// Calls `step` with 0, 1, and so on, without a loop, so that arrays can stay in the registers.
template <Index Count, typename Body>
[[gnu::always_inline]] inline void unrolled(Body step) {
  if constexpr (Count > 0) {
    unrolled<Count - 1>(step);
    step(std::integral_constant<Index, Count - 1>());
  }
}

inline void add_scaled(double* to, double weight, const double* from, Index count) {
  for (Index j = 0; j < vectors_in(count); ++j) lanes(to)[j] += weight * lanes(from)[j];
}

inline void assign(double* to, double weight, const double* from, Index count) {
  for (Index j = 0; j < vectors_in(count); ++j) lanes(to)[j] = weight * lanes(from)[j];
}

inline double total(Lanes terms) {
  for (Index half = kLanes / 2; half > 0; half /= 2) {
    for (Index j = 0; j < half; ++j) terms[j] += terms[j + half];
  }
  return terms[0];
}

// In two sums, so that neither waits for each addition.
inline double dot(const double* left, const double* right, Index count) {
  Index j = vectors_in(count);
  Lanes even = {};
  Lanes odd = {};
  for (; j >= 2; j -= 2) {
    even += lanes(left)[j - 2] * lanes(right)[j - 2];
    odd += lanes(left)[j - 1] * lanes(right)[j - 1];
  }
  if (j == 1) even += *lanes(left) * *lanes(right);
  return total(even + odd);
}

inline double norm(const double* row, Index count) { return std::sqrt(dot(row, row, count)); }

// The larger, or NaN if either is.
inline double worst(double a, double b) { return a > b || std::isnan(a) ? a : b; }

// It must be destroyed by the thread that made it.
class Matrix {
 public:
  struct Unset {};  // for a caller who writes every row in whole vectors

  Matrix() = default;
  Matrix(Index rows, Index columns, Unset)
      : rows_(rows), columns_(columns), stride_(vectors_in(columns) * kLanes) {
    if (size() == 0) return;
    home_ = &spares();
    data_ = static_cast<double*>(home_->take(size() * sizeof(double)));
  }
  Matrix(Index rows, Index columns) : Matrix(rows, columns, Unset{}) {
    std::fill_n(data_, size(), 0.0);
  }
  // From rows without padding.
  Matrix(Index rows, Index columns, const double* from) : Matrix(rows, columns) {
    for (Index i = 0; i < rows; ++i) std::copy_n(from + i * columns, columns, (*this)[i]);
  }
  Matrix(const Matrix& other) : Matrix(other.rows_, other.columns_, Unset{}) {
    std::copy_n(other.data_, size(), data_);
  }
  Matrix(Matrix&& other) noexcept { swap(other); }
  Matrix& operator=(Matrix other) noexcept {
    swap(other);
    return *this;
  }
  ~Matrix() {
    if (data_ != nullptr) home_->give(data_, size() * sizeof(double));
  }

  static Matrix identity(Index size) {
    Matrix result(size, size);
    for (Index i = 0; i < size; ++i) result[i][i] = 1;
    return result;
  }

  // A matrix of `entry(row, column)`.
  template <typename Entry>
  static Matrix of(Index rows, Index columns, Entry entry) {
    Matrix result(rows, columns);
    for (Index i = 0; i < rows; ++i) {
      for (Index j = 0; j < columns; ++j) result[i][j] = entry(i, j);
    }
    return result;
  }

  Index rows() const { return rows_; }
  Index columns() const { return columns_; }
  Index stride() const { return stride_; }
  double* operator[](Index row) { return data_ + row * stride_; }
  const double* operator[](Index row) const { return data_ + row * stride_; }

  Matrix block(Index top, Index left, Index rows, Index columns) const {
    if (rows == rows_ && columns == columns_) return *this;
    Matrix result(rows, columns);
    for (Index i = 0; i < rows; ++i) std::copy_n((*this)[top + i] + left, columns, result[i]);
    return result;
  }

  void put(Index top, Index left, const Matrix& part) {
    for (Index i = 0; i < part.rows_; ++i) {
      std::copy_n(part[i], part.columns_, (*this)[top + i] + left);
    }
  }

  Matrix& add(double weight, const Matrix& other) {
    add_scaled(data_, weight, other.data_, size());
    return *this;
  }

  Matrix& scale(double factor) {
    assign(data_, factor, data_, size());
    return *this;
  }

  // Adds weight * left right'.
  void add_outer(double weight, const double* left, const double* right) {
    const Index rows = rows_;
    const Index step = stride_ / kLanes;
    Lanes* const first = lanes(data_);
    for (Index j = 0; j < step; ++j) {
      const Lanes part = weight * lanes(right)[j];
      for (Index i = 0; i < rows; ++i) first[i * step + j] += left[i] * part;
    }
  }

  // A matrix of `change(entry, row, column)`.
  template <typename Change>
  Matrix mapped(Change change) const {
    return of(rows_, columns_, [&](Index i, Index j) { return change((*this)[i][j], i, j); });
  }

  // A matrix of `change(own, other)`, which takes `Lanes` and must keep zeros.
  template <typename Change>
  Matrix combined(const Matrix& other, Change change) const {
    Matrix result(rows_, columns_, Unset{});
    Lanes* const out = lanes(result.data_);
    const Lanes* const own = lanes(data_);
    const Lanes* const others = lanes(other.data_);
    for (Index j = 0, end = size() / kLanes; j < end; ++j) out[j] = change(own[j], others[j]);
    return result;
  }

 private:
  Index size() const { return rows_ * stride_; }

  void swap(Matrix& other) noexcept {
    std::swap(rows_, other.rows_);
    std::swap(columns_, other.columns_);
    std::swap(stride_, other.stride_);
    std::swap(data_, other.data_);
    std::swap(home_, other.home_);
  }

  Index rows_ = 0;
  Index columns_ = 0;
  Index stride_ = 0;
  double* data_ = nullptr;
  Spares* home_ = nullptr;
};

// The entries of two vectors in turn, from position `First` on.
template <Index First, Index... Each>
Lanes interleaved(Lanes a, Lanes b, std::integer_sequence<Index, Each...>) {
  return Lanes{(Each % 2 == 0 ? a[First + Each / 2] : b[First + Each / 2])...};
}

// Interleaving the two halves of a square tile, once for each bit of its size, transposes it.
[[gnu::flatten]] inline Matrix transposed(const Matrix& matrix) {
  constexpr auto kEach = std::make_integer_sequence<Index, kLanes>();
  const Index rows = matrix.rows();
  const Index columns = matrix.columns();
  Matrix result(columns, rows, Matrix::Unset{});
  for (Index top = 0; top < rows; top += kLanes) {
    for (Index left = 0; left < columns; left += kLanes) {
      Lanes tile[kLanes];
      Lanes old[kLanes];
      unrolled<kLanes>(
          [&](auto i) { tile[i] = top + i < rows ? *lanes(matrix[top + i] + left) : Lanes{}; });
      unrolled<__builtin_ctz(kLanes)>([&](auto) {
        unrolled<kLanes>([&](auto i) { old[i] = tile[i]; });
        unrolled<kLanes>([&](auto i) {
          tile[i] = interleaved<i % 2 * kLanes / 2>(old[i / 2], old[(i + kLanes) / 2], kEach);
        });
      });
      unrolled<kLanes>([&](auto j) {
        if (left + j < columns) *lanes(result[left + j] + top) = tile[j];
      });
    }
  }
  return result;
}

inline Matrix symmetric(const Matrix& matrix) {
  return matrix.combined(transposed(matrix), [](Lanes a, Lanes b) { return (a + b) / 2; });
}

inline Matrix absolute(const Matrix& matrix) {
  return matrix.combined(matrix, [](Lanes entries, Lanes) { return magnitude(entries); });
}

inline Matrix squares(const Matrix& matrix) {
  return matrix.combined(matrix, [](Lanes entries, Lanes) { return entries * entries; });
}

// The products of the rows in pairs, as a row.
inline Matrix row_products(const Matrix& left, const Matrix& right) {
  return Matrix::of(1, left.rows(),
                    [&](Index, Index i) { return dot(left[i], right[i], left.columns()); });
}

inline Matrix row_norms(const Matrix& matrix) {
  return row_products(matrix, matrix).mapped([](double x, Index, Index) { return std::sqrt(x); });
}

// Each column times its entry of the row `weights`.
inline Matrix by_column(const Matrix& matrix, const Matrix& weights) {
  return matrix.mapped([&](double entry, Index, Index j) { return entry * weights[0][j]; });
}

inline Matrix beside(const Matrix& left, const Matrix& right) {
  Matrix result(left.rows(), left.columns() + right.columns());
  result.put(0, 0, left);
  result.put(0, left.columns(), right);
  return result;
}

// The logarithm of a product of many factors, with few calls of `log`.
class LogProduct {
 public:
  void multiply(double factor) {
    const double longer = product_ * factor;
    const bool fits = longer > 1e-150 && longer < 1e150;
    if (!fits) logarithm_ += std::log(product_) + std::log(factor);
    product_ = fits ? longer : 1;
  }
  double value() const { return logarithm_ + std::log(product_); }

 private:
  double product_ = 1;
  double logarithm_ = 0;
};

}  // namespace ssfactor
