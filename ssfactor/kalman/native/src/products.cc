// A product is summed in tiles that fit the registers, over slabs that fit the cache.

#include "products.h"

#include <algorithm>

namespace ssfactor {
namespace {

constexpr Index kWidestTile = kLanes == 8 ? 4 : 3;  // vectors; AVX-512 has twice the registers
constexpr Index kSlab = 128;                        // rows of the right factor
constexpr Index kSparse = 5;                        // entries, for each one that is not zero

// The left factor is read one number at a time, so it may as well be stored transposed.
struct Operands {
  double* out;
  const double* left;
  Index row_step;
  Index depth_step;
  const double* right;
  Index stride;  // of both `out` and `right`
  Index depth;
};

// Calls `step` with 0, 1, and so on, without a loop, so that arrays can stay in the registers.
template <typename Step, Index... Each>
[[gnu::always_inline]] inline void for_each(std::integer_sequence<Index, Each...>, Step step) {
  (step(std::integral_constant<Index, Each>()), ...);
}

template <Index Rows, Index Width>
[[gnu::flatten]] inline void add_tile(const Operands& a, Index top, Index first) {
  // A single row keeps several partial sums, so as not to wait for each addition.
  constexpr Index kChains = Rows == 1 ? 4 / Width : 1;
  constexpr auto kTile = std::make_integer_sequence<Index, Rows * Width>();
  constexpr auto kEachChain = std::make_integer_sequence<Index, kChains>();
  Lanes sums[kChains * Rows * Width];
  for_each(std::make_integer_sequence<Index, kChains * Rows * Width>(),
           [&](auto n) { sums[n] = Lanes{}; });
  const double* left = a.left + top * a.row_step;
  const double* right = a.right + first * kLanes;
  const auto add = [&](auto chain) {
    for_each(kTile, [&](auto n) {
      sums[chain * Rows * Width + n] += left[n / Width * a.row_step] * lanes(right)[n % Width];
    });
    left += a.depth_step;
    right += a.stride;
  };
  for (Index k = kChains; k <= a.depth; k += kChains) for_each(kEachChain, add);
  for (Index k = a.depth % kChains; k > 0; --k) add(std::integral_constant<Index, 0>());
  Lanes* const out = lanes(a.out + top * a.stride) + first;
  const Index step = a.stride / kLanes;
  for_each(kTile, [&](auto n) {
    Lanes total = out[n / Width * step + n % Width];
    for_each(kEachChain, [&](auto chain) { total += sums[chain * Rows * Width + n]; });
    out[n / Width * step + n % Width] = total;
  });
}

template <Index Width>
inline void add_strip(const Operands& a, Index rows, Index first) {
  Index top = 0;
  for (; top + 4 <= rows; top += 4) add_tile<4, Width>(a, top, first);
  for (; top + 2 <= rows; top += 2) add_tile<2, Width>(a, top, first);
  if (top < rows) add_tile<1, Width>(a, top, first);
}

inline void add_product(Operands a, Index rows) {
  const Index vectors = a.stride / kLanes;
  if (vectors == 1) return add_strip<1>(a, rows, 0);
  if (vectors == 2) return add_strip<2>(a, rows, 0);
  for (Index left = a.depth; left > 0; left -= kSlab) {
    a.depth = std::min(left, kSlab);
    for (Index first = 0, width = 0; first < vectors; first += width) {
      // Three and two are quicker than four and one.
      width = std::min(vectors - first, kWidestTile - Index{vectors - first == kWidestTile + 1});
      if (width == 1) add_strip<1>(a, rows, first);
      if (width == 2) add_strip<2>(a, rows, first);
      if (width == 3) add_strip<3>(a, rows, first);
      if (width == 4) add_strip<kWidestTile>(a, rows, first);
    }
    a.left += a.depth * a.depth_step;
    a.right += a.depth * a.stride;
  }
}

}  // namespace

Matrix operator*(const Matrix& left, const Matrix& right) {
  Matrix out(left.rows(), right.columns());
  add_product({out[0], left[0], left.stride(), 1, right[0], out.stride(), right.rows()},
              out.rows());
  return out;
}

Matrix cross(const Matrix& left, const Matrix& right) {
  Matrix out(left.columns(), right.columns());
  if (out.rows() == 0) return out;
  add_product({out[0], left[0], 1, left.stride(), right[0], out.stride(), right.rows()},
              out.rows());
  return out;
}

void add_times(double* to, const double* vector, const Matrix& matrix, Index rows) {
  add_product({to, vector, 0, 1, matrix[0], matrix.stride(), rows}, 1);
}

Matrix times(const Matrix& matrix, const double* vector) {
  Matrix out(1, matrix.rows());
  for (Index i = 0; i < matrix.rows(); ++i) out[0][i] = dot(matrix[i], vector, matrix.columns());
  return out;
}

Factor::Factor(Matrix matrix) : dense_(std::move(matrix)) {
  const Index size = dense_.rows();
  for (Index i = 0; i < size; ++i) {
    for (Index j = 0; j < size; ++j) {
      if (dense_[i][j] != 0) entries_.push_back({i, j, dense_[i][j]});
    }
    if (kSparse * static_cast<Index>(entries_.size()) > size * size) return;
  }
  is_sparse_ = true;
}

Matrix Factor::operator*(const Matrix& right) const {
  if (!is_sparse_) return dense_ * right;
  Matrix out(dense_.rows(), right.columns());
  for (const Entry& entry : entries_) {
    add_scaled(out[entry.row], entry.value, right[entry.column], right.columns());
  }
  return out;
}

Matrix Factor::sandwich(const Matrix& filling) const { return *this * transposed(*this * filling); }

}  // namespace ssfactor
