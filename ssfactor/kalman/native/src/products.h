// Products of matrices. None calls BLAS, whose threads spin while they wait for a busy core.
//
// A product is summed in tiles that fit the registers, over slabs that fit the cache.

#pragma once

#include <vector>

#include "matrix.h"

namespace ssfactor {

// out ← weight left right, plus what `out` held if `adds`. The left factor is read one number at a
// time, so it may as well be stored transposed.
struct Operands {
  double* out;
  bool adds;
  double weight;
  const double* left;
  Index row_step;
  Index depth_step;
  const double* right;
  Index stride;  // of both `out` and `right`
  Index depth;
};

template <Index Rows, Index Width>
[[gnu::flatten]] void multiply_tile(const Operands& a, Index top, Index first) {
  // A small tile keeps several partial sums, so as not to wait for each addition.
  constexpr Index kSize = Rows * Width;
  constexpr Index kChains = Rows == 1 && Width <= 2 ? 2 : 1;
  Lanes sums[kChains * kSize];
  unrolled<kChains * kSize>([&](auto n) { sums[n] = Lanes{}; });
  const double* left = a.left + top * a.row_step;
  const double* right = a.right + first * kLanes;
  const auto add = [&](auto chain) {
    unrolled<kSize>([&](auto n) {
      sums[chain * kSize + n] += left[n / Width * a.row_step] * lanes(right)[n % Width];
    });
    left += a.depth_step;
    right += a.stride;
  };
  for (Index k = kChains; k <= a.depth; k += kChains) unrolled<kChains>(add);
  if (a.depth % kChains != 0) add(std::integral_constant<Index, 0>());
  const Operands b = a;  // which the stores below cannot change
  unrolled<kSize>([&](auto n) {
    Lanes& out = lanes(b.out + (top + n / Width) * b.stride)[first + n % Width];
    const Lanes sum = kChains == 1 ? sums[n] : sums[n] + sums[(kChains - 1) * kSize + n];
    out = b.adds ? out + b.weight * sum : b.weight * sum;
  });
}

template <Index Width>
void multiply_strip(const Operands& a, Index rows, Index first) {
  Index top = 0;
  if constexpr (Width <= 2) {
    for (; top + 6 <= rows && top + 8 != rows; top += 6) multiply_tile<6, Width>(a, top, first);
  }
  for (; top + 4 <= rows; top += 4) multiply_tile<4, Width>(a, top, first);
  for (; top + 2 <= rows; top += 2) multiply_tile<2, Width>(a, top, first);
  if (top < rows) multiply_tile<1, Width>(a, top, first);
}

inline void multiply_by_slabs(Operands a, Index rows) {
  constexpr Index kWidest = kLanes == 8 ? 5 : 3;  // vectors; AVX-512 has twice the registers
  constexpr Index kSlab = 128;                    // rows of the right factor
  const Index vectors = a.stride / kLanes;
  Index remaining = a.depth;
  do {
    a.depth = std::min(remaining, kSlab);
    for (Index first = 0, width = 0; first < vectors; first += width) {
      // Two strips of middling width are quicker than a wide one and a narrow one.
      width =
          vectors - first == kWidest + 1 ? (kWidest + 1) / 2 : std::min(vectors - first, kWidest);
      unrolled<kWidest>([&](auto n) {
        if (width == n + 1) multiply_strip<n + 1>(a, rows, first);
      });
    }
    a.adds = true;
    a.left += a.depth * a.depth_step;
    a.right += a.depth * a.stride;
    remaining -= a.depth;
  } while (remaining > 0);
}

inline void multiply(const Operands& a, Index rows) {
  if (a.stride == kLanes) return multiply_strip<1>(a, rows, 0);
  if (a.stride == 2 * kLanes) return multiply_strip<2>(a, rows, 0);
  multiply_by_slabs(a, rows);
}

// to ← to + weight left right.
inline Matrix& add_product(Matrix& to, double weight, const Matrix& left, const Matrix& right,
                           bool adds = true) {
  multiply({to[0], adds, weight, left[0], left.stride(), 1, right[0], to.stride(), right.rows()},
           to.rows());
  return to;
}

// to ← to + weight left' right.
inline Matrix& add_cross(Matrix& to, double weight, const Matrix& left, const Matrix& right,
                         bool adds = true) {
  multiply({to[0], adds, weight, left[0], 1, left.stride(), right[0], to.stride(), right.rows()},
           to.rows());
  return to;
}

inline Matrix operator*(const Matrix& left, const Matrix& right) {
  Matrix out(left.rows(), right.columns(), Matrix::Unset{});
  add_product(out, 1, left, right, false);
  return out;
}

// left' right.
inline Matrix cross(const Matrix& left, const Matrix& right) {
  Matrix out(left.columns(), right.columns(), Matrix::Unset{});
  add_cross(out, 1, left, right, false);
  return out;
}

inline Matrix gram(const Matrix& root) { return root * transposed(root); }

// Adds weight vector' matrix to the row `to`. Only the first `rows` count, if that is given.
inline void add_times(double* to, const double* vector, const Matrix& matrix, double weight = 1,
                      Index rows = -1) {
  const Index depth = rows < 0 ? matrix.rows() : rows;
  if (matrix.stride() != kLanes || depth > kLanes) {
    return multiply({to, true, weight, vector, 0, 1, matrix[0], matrix.stride(), depth}, 1);
  }
  Lanes sums[2] = {};  // without a tile's bookkeeping
  unrolled<kLanes>([&](auto k) {
    if (k < depth) sums[k % 2] += vector[k] * lanes(matrix[0])[k];
  });
  *lanes(to) += weight * (sums[0] + sums[1]);
}

// matrix vector, as a row.
inline Matrix times(const Matrix& matrix, const double* vector) {
  return Matrix::of(1, matrix.rows(),
                    [&](Index, Index i) { return dot(matrix[i], vector, matrix.columns()); });
}

// A square matrix A that multiplies many others. If most of its entries are zero, as in a companion
// form or a block-diagonal matrix, only the others are used.
class Factor {
 public:
  explicit Factor(Matrix matrix) : dense_(std::move(matrix)), turned_(transposed(dense_)) {
    constexpr Index kSparse = 5;  // entries, for each one that is not zero
    const Index size = dense_.rows();
    if (size <= 2 * kLanes) return;
    for (Index i = 0; i < size; ++i) {
      for (Index j = 0; j < size; ++j) {
        if (dense_[i][j] != 0) entries_.push_back({i, j, dense_[i][j]});
      }
      ends_.push_back(length(entries_));
      if (kSparse * ends_.back() > size * size) return;
    }
    is_sparse_ = true;
  }

  const Matrix& dense() const { return dense_; }
  const Matrix& turned() const { return turned_; }  // A'

  Matrix operator*(const Matrix& right) const {
    if (!is_sparse_) return dense_ * right;
    Matrix out(dense_.rows(), right.columns(), Matrix::Unset{});
    const Index step = right.stride() / kLanes;
    const Lanes* const from = lanes(right[0]);
    const Entry* first = entries_.data();
    for (Index i = 0; i < out.rows(); ++i) {
      const Entry* const end = entries_.data() + ends_[i];
      Lanes* const row = lanes(out[i]);
      for (Index j = 0; j < step; ++j) {
        Lanes sum = {};
        for (const Entry* own = first; own < end; ++own)
          sum += own->value * from[own->column * step + j];
        row[j] = sum;
      }
      first = end;
    }
    return out;
  }

  // Adds A vector to the row `to`.
  void add_times(double* to, const double* vector) const {
    if (!is_sparse_) return ssfactor::add_times(to, vector, turned_);
    for (const Entry& entry : entries_) to[entry.row] += entry.value * vector[entry.column];
  }

  // A X A' for a symmetric X, from A X.
  Matrix closing(const Matrix& half) const {
    return is_sparse_ ? *this * transposed(half) : half * turned_;
  }

 private:
  struct Entry {
    Index row;
    Index column;
    double value;
  };

  Matrix dense_;
  Matrix turned_;
  bool is_sparse_ = false;
  std::vector<Entry> entries_;
  std::vector<Index> ends_;  // of each row's entries
};

}  // namespace ssfactor
