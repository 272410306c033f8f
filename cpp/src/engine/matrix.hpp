// Storage that is sized once. Standard containers are avoided here: their out-of-line members would
// be shared, by name, with code built for other instruction sets.
#pragma once

#include "../basics.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Kernels work on whole registers, so they touch rows up to the next multiple of this.
constexpr Index kPadding = 8;

/// Zeroed room for plain values.
template <class T>
class Buffer {
 public:
  explicit Buffer(Index size) : memory_(sizeof(T) * round_up(size + 1, kPadding)) {}

  [[nodiscard]] T* data() const { return static_cast<T*>(memory_.data()); }
  T& operator[](Index i) const { return data()[i]; }

 private:
  Memory memory_;
};

/// Part of a column-major matrix.
struct View {
  double* data = nullptr;
  Index stride = 0;

  double& operator()(Index row, Index column) const { return data[row + column * stride]; }
  [[nodiscard]] double* column(Index j) const { return data + j * stride; }
  [[nodiscard]] View from(Index row, Index column) const { return {&(*this)(row, column), stride}; }
};

/// A view that owns its entries. Its stride is an odd number of cache lines, so that the entries of
/// a row do not compete for one cache set.
class Matrix : public View {
 public:
  Matrix(Index rows, Index columns)
      : View{nullptr, round_up(rows + kPadding, 2 * kPadding) - kPadding},
        entries_(stride * round_up(columns, kPadding)) {
    data = entries_.data();
  }

 private:
  Buffer<double> entries_;
};

/// Sorts a few values, stably and in place.
template <class T, class Before>
void insertion_sort(T* values, Index count, Before before) {
  for (Index i = 1; i < count; ++i) {
    const T value = values[i];
    Index j = i;
    for (; j > 0 && before(value, values[j - 1]); --j) values[j] = values[j - 1];
    values[j] = value;
  }
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
