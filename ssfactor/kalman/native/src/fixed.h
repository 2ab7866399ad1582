// Vectors and square matrices of a size N that the compiler knows. Fewer entries get zeros.

#pragma once

#include <array>

#include "matrix.h"

namespace ssfactor {

template <std::size_t N>
using Vector = std::array<double, N>;
template <std::size_t N>
using Square = std::array<Vector<N>, N>;

template <std::size_t N>
Vector<N> vector_of(const double* from, Index size) {
  Vector<N> vector = {};
  for (std::size_t j = 0; j < N; ++j) vector[j] = static_cast<Index>(j) < size ? from[j] : 0;
  return vector;
}

template <std::size_t N>
Square<N> square_of(const double* from, Index size) {
  Square<N> square = {};
  for (Index i = 0; i < size; ++i) square[i] = vector_of<N>(from + i * size, size);
  return square;
}

template <std::size_t N>
Square<N> square_of(const Matrix& matrix) {
  Square<N> square = {};
  for (Index i = 0; i < matrix.rows(); ++i) square[i] = vector_of<N>(matrix[i], matrix.rows());
  return square;
}

// a + weight b.
template <std::size_t N>
[[gnu::always_inline]] inline Vector<N> plus(Vector<N> a, double weight, const Vector<N>& b) {
  for (std::size_t j = 0; j < N; ++j) a[j] += weight * b[j];
  return a;
}

// a + weight left right'.
template <std::size_t N>
[[gnu::always_inline]] inline Square<N> plus(Square<N> a, double weight, const Vector<N>& left,
                                             const Vector<N>& right) {
  for (std::size_t i = 0; i < N; ++i) a[i] = plus(a[i], weight * left[i], right);
  return a;
}

template <std::size_t N>
[[gnu::always_inline]] inline double inner(const Vector<N>& a, const Vector<N>& b) {
  double sum = a[0] * b[0];
  for (std::size_t j = 1; j < N; ++j) sum += a[j] * b[j];
  return sum;
}

// The row a' B.
template <std::size_t N>
[[gnu::always_inline]] inline Vector<N> product(const Vector<N>& a, const Square<N>& b) {
  Vector<N> sum = b[0];
  for (double& entry : sum) entry *= a[0];
  for (std::size_t i = 1; i < N; ++i) sum = plus(sum, a[i], b[i]);
  return sum;
}

template <std::size_t N>
[[gnu::always_inline]] inline Square<N> product(Square<N> a, const Square<N>& b) {
  for (Vector<N>& row : a) row = product(row, b);
  return a;
}

template <std::size_t N>
[[gnu::always_inline]] inline Square<N> turned(Square<N> a) {
  for (std::size_t i = 0; i < N; ++i) {
    for (std::size_t j = 0; j < i; ++j) std::swap(a[i][j], a[j][i]);
  }
  return a;
}

template <std::size_t N>
[[gnu::always_inline]] inline Square<N> mirrored(Square<N> a) {
  for (std::size_t i = 0; i < N; ++i) {
    for (std::size_t j = 0; j < i; ++j) a[i][j] = a[j][i] = (a[i][j] + a[j][i]) / 2;
  }
  return a;
}

// An upper triangular R with R'R = `cov`. Dependent directions give rows of zeros.
template <std::size_t N>
Square<N> upper_root(const Square<N>& cov) {
  Square<N> rest = cov;
  Square<N> root = {};
  for (std::size_t j = 0; j < N; ++j) {
    if (!(rest[j][j] > 16 * kEps * cov[j][j])) continue;
    const double scale = 1 / std::sqrt(rest[j][j]);
    for (std::size_t k = j; k < N; ++k) root[j][k] = rest[j][k] * scale;
    rest = plus(rest, -1, root[j], root[j]);
  }
  return root;
}

}  // namespace ssfactor
