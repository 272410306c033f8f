// Storage that is sized once, and Eigen views of it. Standard containers are avoided here: their
// out-of-line members would be shared, by name, with code built for other instruction sets.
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

template <class Plain>
using Strided = Eigen::Map<Plain, Eigen::Unaligned, Eigen::OuterStride<>>;

/// Replaces Eigen's blocks by views of the type `Own`. Each kind of block of a block would be a new
/// type, for which every operation is compiled again.
// NOLINTBEGIN(bugprone-derived-method-shadowing-base-method)
template <class Plain, class Own, class Const>
struct Blocks : Strided<Plain> {
  using Base = Strided<Plain>;
  using Base::operator=;

  template <class Entry>
  Blocks(Entry* entries, Index rows, Index columns, Index stride)
      : Base(entries, rows, columns, Eigen::OuterStride<>(stride)) {}

  Own block(Index i, Index j, Index rows, Index columns) {
    return {this->data() + offset(i, j, rows, columns), rows, columns, this->outerStride()};
  }
  Own topLeftCorner(Index rows, Index columns) { return block(0, 0, rows, columns); }
  Own middleCols(Index first, Index count) { return block(0, first, this->rows(), count); }
  Own middleRows(Index first, Index count) { return block(first, 0, count, this->cols()); }
  Own leftCols(Index count) { return middleCols(0, count); }
  Own topRows(Index count) { return middleRows(0, count); }

  [[nodiscard]] Const block(Index i, Index j, Index rows, Index columns) const {
    return {this->data() + offset(i, j, rows, columns), rows, columns, this->outerStride()};
  }
  [[nodiscard]] Const topLeftCorner(Index rows, Index columns) const {
    return block(0, 0, rows, columns);
  }
  [[nodiscard]] Const middleCols(Index first, Index count) const {
    return block(0, first, this->rows(), count);
  }
  [[nodiscard]] Const middleRows(Index first, Index count) const {
    return block(first, 0, count, this->cols());
  }
  [[nodiscard]] Const leftCols(Index count) const { return middleCols(0, count); }
  [[nodiscard]] Const topRows(Index count) const { return middleRows(0, count); }

  // Blocks of a fixed size stay Eigen's.
  template <int Rows, int Columns>
  auto block(Index i, Index j) {
    return Base::template block<Rows, Columns>(i, j);
  }
  template <int Rows, int Columns>
  [[nodiscard]] auto block(Index i, Index j) const {
    return Base::template block<Rows, Columns>(i, j);
  }
  template <int Rows>
  auto middleRows(Index first) {
    return Base::template middleRows<Rows>(first);
  }

 private:
  [[nodiscard]] Index offset(Index i, Index j, [[maybe_unused]] Index rows,
                             [[maybe_unused]] Index columns) const {
    eigen_assert(i >= 0 && rows >= 0 && i + rows <= this->rows());
    eigen_assert(j >= 0 && columns >= 0 && j + columns <= this->cols());
    return i + j * this->outerStride();
  }
};
// NOLINTEND(bugprone-derived-method-shadowing-base-method)

/// Any block of a column-major matrix, with its shape. Shapes and indices are checked unless NDEBUG
/// is defined. Unlike an `Eigen::Ref`, a view never copies its argument to the heap.
struct ConstView : Blocks<const Eigen::MatrixXd, ConstView, ConstView> {
  ConstView(const double* entries, Index rows, Index columns, Index stride)
      : Blocks(entries, rows, columns, stride) {}
  template <class Block>
  ConstView(const Eigen::MapBase<Block, Eigen::ReadOnlyAccessors>& x)
      : ConstView(x.data(), x.rows(), x.cols(), x.outerStride()) {}
};

struct View : Blocks<Eigen::MatrixXd, View, ConstView> {
  using Blocks::operator=;

  View(double* entries, Index rows, Index columns, Index stride)
      : Blocks(entries, rows, columns, stride) {}
  template <class Block>
  View(Eigen::MapBase<Block, Eigen::WriteAccessors>& x)
      : View(x.data(), x.rows(), x.cols(), x.outerStride()) {}
  template <class Block>
  View(Eigen::MapBase<Block, Eigen::WriteAccessors>&& x) : View(x) {}
};

using VectorView = Eigen::Map<Eigen::VectorXd>;
using ConstVectorView = Eigen::Map<const Eigen::VectorXd>;

/// A base of what follows, so that the entries exist before the view of them does.
struct Entries {
  explicit Entries(Index size) : entries(size) {}
  Buffer<double> entries;
};

/// A view that owns its entries, with the largest shape that a solve can need.
class Matrix : private Entries, public View {
 public:
  using View::operator=;

  Matrix(Index rows, Index columns)
      : Entries(stride_for(rows) * round_up(columns, kPadding) + kPadding * stride_for(rows)),
        View(entries.data(), rows, columns, stride_for(rows)) {}

 private:
  // An odd number of cache lines, so that the entries of a row do not compete for one cache set.
  static Index stride_for(Index rows) { return round_up(rows + kPadding, 2 * kPadding) - kPadding; }
};

class Vector : private Entries, public VectorView {
 public:
  using VectorView::operator=;

  explicit Vector(Index size) : Entries(size), VectorView(entries.data(), size) {}

  [[nodiscard]] VectorView first(Index count) { return {head(count).data(), count}; }
  [[nodiscard]] ConstVectorView first(Index count) const { return {head(count).data(), count}; }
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

/// The value that would be at place `n` if these were sorted. It reorders them.
inline double nth_smallest(double* values, Index count, Index n) {
  // With a comparison of this namespace's own, no other build shares the code.
  std::nth_element(values, values + n, values + count, [](double a, double b) { return a < b; });
  return values[n];
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
