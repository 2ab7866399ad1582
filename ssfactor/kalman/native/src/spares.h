// Blocks of memory that a thread has finished with, by size.
//
// The system's allocator would hand them back to the operating system after every call, and
// faulting them in again takes longer than a small filter.

#pragma once

#include <algorithm>
#include <array>
#include <new>
#include <utility>
#include <vector>

namespace ssfactor {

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
    if (bytes > kMostKept / 16) return ::operator new(bytes, kAlignment);
    const std::size_t kind = kind_of(bytes);
    if (first_[kind] == nullptr) return ::operator new(size_of(kind), kAlignment);
    kept_ -= size_of(kind);
    return std::exchange(first_[kind], first_[kind]->next);
  }

  void give(void* memory, std::size_t bytes) {
    const std::size_t kind = kind_of(bytes);
    if (bytes > kMostKept / 16 || kept_ + size_of(kind) > kMostKept) {
      return ::operator delete(memory, kAlignment);
    }
    kept_ += size_of(kind);
    first_[kind] = new (memory) Block{first_[kind]};
  }

 private:
  struct Block {
    Block* next;
  };

  static constexpr std::align_val_t kAlignment{64};
#ifdef __SANITIZE_ADDRESS__
  static constexpr std::size_t kMostKept = 0;  // so that the sanitizer sees exact bounds
#else
  static constexpr std::size_t kMostKept = std::size_t{128} << 20U;  // bytes
#endif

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

// Looking up this pointer is quicker than looking up the object, which has a destructor.
inline Spares& spares() {
  static thread_local Spares* found = nullptr;
  if (found == nullptr) {
    static thread_local Spares own;
    found = &own;
  }
  return *found;
}

template <typename Item>
struct FromSpares {
  using value_type = Item;

  FromSpares() = default;
  template <typename Other>
  FromSpares(FromSpares<Other>) {}

  Item* allocate(std::size_t n) { return static_cast<Item*>(spares().take(n * sizeof(Item))); }
  void deallocate(Item* items, std::size_t n) { spares().give(items, n * sizeof(Item)); }
  bool operator==(FromSpares) const { return true; }
  bool operator!=(FromSpares) const { return false; }
};

template <typename Item>
using List = std::vector<Item, FromSpares<Item>>;

template <typename Items>
std::ptrdiff_t length(const Items& items) {
  return static_cast<std::ptrdiff_t>(items.size());
}

}  // namespace ssfactor
