#include "matrix.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <new>

namespace ssfactor {
namespace {

constexpr std::align_val_t kAlignment{64};
#ifdef __SANITIZE_ADDRESS__
constexpr std::size_t kMostKept = 0;  // so that the sanitizer sees every block's exact bounds
#else
constexpr std::size_t kMostKept = std::size_t{64} << 20U;  // bytes, for each thread
#endif

// Blocks that a thread has finished with, by size. The system's allocator would hand them back to
// the kernel after every call, and faulting them in again takes longer than a small filter.
class Spares {
 public:
  Spares() = default;
  Spares(const Spares&) = delete;
  Spares& operator=(const Spares&) = delete;
  ~Spares() {
    for (Block* block : first_) {
      while (block != nullptr) ::operator delete(std::exchange(block, block->next), kAlignment);
    }
  }

  void* take(std::size_t bytes) {
    if (bytes > kMostKept / 8) return ::operator new(bytes, kAlignment);
    const std::size_t kind = kind_of(bytes);
    if (first_[kind] == nullptr) return ::operator new(size_of(kind), kAlignment);
    kept_ -= size_of(kind);
    return std::exchange(first_[kind], first_[kind]->next);
  }

  void give(void* memory, std::size_t bytes) {
    const std::size_t kind = kind_of(bytes);
    if (bytes > kMostKept / 8 || kept_ + size_of(kind) > kMostKept) {
      ::operator delete(memory, kAlignment);
      return;
    }
    kept_ += size_of(kind);
    first_[kind] = new (memory) Block{first_[kind]};
  }

 private:
  struct Block {
    Block* next;
  };

  // There are four sizes from each power of two to the next.
  static std::size_t size_of(std::size_t kind) { return (5 + kind % 4) << (kind / 4); }
  static std::size_t kind_of(std::size_t bytes) {
    const std::size_t last = std::max<std::size_t>(bytes, 64) - 1;
    const auto shift = static_cast<std::size_t>(61 - __builtin_clzll(last));
    return 4 * shift + (last >> shift) - 4;
  }

  std::array<Block*, 128> first_ = {};
  std::size_t kept_ = 0;
};

thread_local Spares spares;

std::size_t bytes_of(const Matrix& matrix) {
  return static_cast<std::size_t>(matrix.rows() * matrix.stride()) * sizeof(double);
}

double* memory_for(const Matrix& matrix) {
  const std::size_t bytes = bytes_of(matrix);
  return bytes == 0 ? nullptr : static_cast<double*>(spares.take(bytes));
}

}  // namespace

Matrix::Matrix(Index rows, Index columns) : rows_(rows), columns_(columns) {
  data_ = memory_for(*this);
  std::fill_n(data_, rows_ * stride(), 0.0);
}

Matrix::Matrix(Index rows, Index columns, const double* from) : Matrix(rows, columns) {
  for (Index i = 0; i < rows; ++i) std::copy_n(from + i * columns, columns, (*this)[i]);
}

Matrix::Matrix(const Matrix& other) : rows_(other.rows_), columns_(other.columns_) {
  data_ = memory_for(*this);
  std::copy_n(other.data_, rows_ * stride(), data_);
}

Matrix::~Matrix() {
  if (data_ != nullptr) spares.give(data_, bytes_of(*this));
}

Matrix Matrix::identity(Index size) {
  Matrix result(size, size);
  for (Index i = 0; i < size; ++i) result[i][i] = 1;
  return result;
}

Matrix Matrix::block(Index top, Index left, Index rows, Index columns) const {
  if (rows == rows_ && columns == columns_) return *this;
  Matrix result(rows, columns);
  for (Index i = 0; i < rows; ++i) std::copy_n((*this)[top + i] + left, columns, result[i]);
  return result;
}

void Matrix::put(Index top, Index left, const Matrix& part) {
  for (Index i = 0; i < part.rows_; ++i) {
    std::copy_n(part[i], part.columns_, (*this)[top + i] + left);
  }
}

Matrix& Matrix::add(double weight, const Matrix& other) {
  add_scaled(data_, weight, other.data_, rows_ * stride());
  return *this;
}

Matrix& Matrix::scale(double factor) {
  assign(data_, factor, data_, rows_ * stride());
  return *this;
}

void Matrix::add_outer(double weight, const double* left, const double* right) {
  const Index rows = rows_;
  const Index step = vectors_in(columns_);
  Lanes* const first = lanes(data_);
  for (Index j = 0; j < step; ++j) {
    const Lanes part = weight * lanes(right)[j];
    for (Index i = 0; i < rows; ++i) first[i * step + j] += left[i] * part;
  }
}

Matrix transposed(const Matrix& matrix) {
  Matrix result(matrix.columns(), matrix.rows());
  for (Index i = 0; i < matrix.rows(); ++i) {
    for (Index j = 0; j < matrix.columns(); ++j) result[j][i] = matrix[i][j];
  }
  return result;
}

Matrix symmetric(Matrix matrix) {
  for (Index i = 0; i < matrix.rows(); ++i) {
    for (Index j = 0; j < i; ++j) matrix[i][j] = matrix[j][i] = (matrix[i][j] + matrix[j][i]) / 2;
  }
  return matrix;
}

Matrix absolute(const Matrix& matrix) {
  return matrix.mapped([](double entry, Index, Index) { return std::abs(entry); });
}

Matrix beside(const Matrix& left, const Matrix& right) {
  Matrix result(left.rows(), left.columns() + right.columns());
  result.put(0, 0, left);
  result.put(0, left.columns(), right);
  return result;
}

}  // namespace ssfactor
