// Storage that is sized once. Standard containers are avoided here: their out-of-line members would
// be shared, by name, with code built for other instruction sets.
#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <type_traits>

#include "common/basics.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Doubles in the widest register of any build. Storage is padded to multiples of this.
constexpr Index kPadding = 8;

/// Zeroed room for plain values.
template <class T>
class Buffer {
 public:
  explicit Buffer(Index size) : memory_(sizeof(T) * round_up(size + 1, kPadding)), size_(size) {}

  [[nodiscard]] T* data() { return static_cast<T*>(memory_.data()); }
  [[nodiscard]] const T* data() const { return static_cast<const T*>(memory_.data()); }
  T& operator[](Index i) { return data()[checked(i)]; }
  const T& operator[](Index i) const { return data()[checked(i)]; }

 private:
  [[nodiscard]] Index checked(Index i) const {
    eigen_assert(0 <= i && i < size_);
    return i;
  }

  Memory memory_;
  [[maybe_unused]] Index size_;
};

/// The same within its owner, for a size that is known when compiling.
template <class T, Index Size>
struct FixedBuffer : std::array<T, Size> {
  explicit FixedBuffer(Index /*size*/) : std::array<T, Size>{} {}
};

/// A `Size` of zero is known only at run time.
template <class T, Index Size>
using BufferOf = std::conditional_t<Size == 0, Buffer<T>, FixedBuffer<T, Size>>;

/// Sorts a few values, stably and in place.
template <class T, class Before>
void insertion_sort(T* values, Index count, Before before) {
  for (Index i = 1; i < count; ++i) {
    if (!before(values[i], values[i - 1])) continue;
    const T value = values[i];
    Index j = i;
    for (; j > 0 && before(value, values[j - 1]); --j) values[j] = values[j - 1];
    values[j] = value;
  }
}

/// The value that would be at place `n` if these were sorted. It reorders them.
inline double nth_smallest(double* values, Index count, Index n) {
  // With a comparison of this namespace's own, no other build shares the code.
  std::nth_element(values, values + n, values + count, [](double a, double b) { return a < b; });
  return values[n];
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
