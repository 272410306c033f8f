// Eigen views of column-major matrices, made as those of vector.hpp are.
#pragma once

#include <initializer_list>

#include "engine/linalg/vector.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

template <class Plain>
using Strided = Eigen::Map<Plain, Eigen::Unaligned, Eigen::OuterStride<>>;

/// Its blocks are views of the type `Own`, or `Const`.
// NOLINTBEGIN(bugprone-derived-method-shadowing-base-method,misc-unconventional-assign-operator)
template <class Plain, class Own, class Const>
struct Blocks : Strided<Plain> {
  using Base = Strided<Plain>;
  using Entry = std::remove_pointer_t<typename Base::PointerType>;

  Blocks(Entry* entries, Index rows, Index columns, Index stride)
      : Base(entries, rows, columns, Eigen::OuterStride<>(stride)) {}
  /// Member by member: a wider copy of a new view would wait for its stores to reach the cache.
  NCBSBL_INLINE Blocks(const Blocks& x) : Blocks(x.m_data, x.rows(), x.cols(), x.outerStride()) {}

  Own block(Index i, Index j, Index rows, Index columns) {
    return {this->data() + offset(i, j, rows, columns), rows, columns, this->outerStride()};
  }
  Own topLeftCorner(Index rows, Index columns) { return block(0, 0, rows, columns); }
  Own middleCols(Index first, Index count) { return block(0, first, this->rows(), count); }
  Own middleRows(Index first, Index count) { return block(first, 0, count, this->cols()); }
  Own leftCols(Index count) { return middleCols(0, count); }
  Own topRows(Index count) { return middleRows(0, count); }

  [[nodiscard]] Const block(Index i, Index j, Index rows, Index columns) const {
    return {this->m_data + offset(i, j, rows, columns), rows, columns, this->outerStride()};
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

  Segment<Entry> col(Index j) { return {block(0, j, this->rows(), 1).data(), this->rows()}; }
  [[nodiscard]] Segment<const Entry> col(Index j) const {
    return {block(0, j, this->rows(), 1).data(), this->rows()};
  }

  friend Multiple<double, Const> operator*(double factor, const Own& x) { return {factor, x}; }
  /// The sum of the products of the entries.
  [[nodiscard]] NCBSBL_NOINLINE double dot(const Const& x) const {
    double total = 0;
    for (Index j = 0; j < this->cols(); ++j) total += col(j).dot(x.col(j));
    return total;
  }
  [[nodiscard]] NCBSBL_NOINLINE double squaredNorm() const {
    double total = 0;
    for (Index j = 0; j < this->cols(); ++j) total += col(j).squaredNorm();
    return total;
  }
  [[nodiscard]] double norm() const { return std::sqrt(squaredNorm()); }
  [[nodiscard]] double trace() const {
    double total = 0;
    for (Index j = 0; j < this->cols(); ++j) total += std::real((*this)(j, j));
    return total;
  }
  NCBSBL_NOINLINE void setConstant(double value) {
    for (Index j = 0; j < this->cols(); ++j) col(j).setConstant(value);
  }
  void setZero() { setConstant(0); }
  void setIdentity() {
    setZero();
    for (Index j = 0; j < this->cols(); ++j) (*this)(j, j) = 1;
  }

 private:
  [[nodiscard]] Index offset(Index i, Index j, [[maybe_unused]] Index rows,
                             [[maybe_unused]] Index columns) const {
    eigen_assert(i >= 0 && rows >= 0 && i + rows <= this->rows());
    eigen_assert(j >= 0 && columns >= 0 && j + columns <= this->cols());
    return i + j * this->outerStride();
  }
};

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
  using Term = Multiple<double, ConstView>;

  View(double* entries, Index rows, Index columns, Index stride)
      : Blocks(entries, rows, columns, stride) {}
  template <class Block>
  View(Eigen::MapBase<Block, Eigen::WriteAccessors>& x)
      : View(x.data(), x.rows(), x.cols(), x.outerStride()) {}
  template <class Block>
  View(Eigen::MapBase<Block, Eigen::WriteAccessors>&& x) : View(x) {}
  View(const View&) = default;

  NCBSBL_NOINLINE void operator=(const Term& x) {
    eigen_assert(x.view.cols() == cols());
    for (Index j = 0; j < cols(); ++j) col(j) = x.factor * x.view.col(j);
  }
  NCBSBL_NOINLINE void operator+=(const Term& x) {
    eigen_assert(x.view.cols() == cols());
    for (Index j = 0; j < cols(); ++j) col(j) += x.factor * x.view.col(j);
  }
  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment): it copies entries.
  void operator=(const View& x) { *this = Term{1, x}; }
  template <class Block>
  void operator=(const Eigen::MapBase<Block, Eigen::ReadOnlyAccessors>& x) {
    *this = Term{1, x};
  }
  template <class Expression>
  void operator=(const Eigen::EigenBase<Expression>& x) {
    Base::operator=(x.derived());
  }
  void operator+=(const ConstView& x) { *this += Term{1, x}; }
  void operator-=(const ConstView& x) { *this += Term{-1, x}; }
  void operator*=(double factor) { *this = Term{factor, *this}; }
};
// NOLINTEND(bugprone-derived-method-shadowing-base-method,misc-unconventional-assign-operator)

/// Writes these from entry (i, j) on, along its row.
inline void put_row(View x, Index i, Index j, std::initializer_list<double> values) {
  for (const double value : values) x(i, j++) = value;
}

/// A view that owns its entries, with the largest shape that a solve can need.
class Matrix : private Entries, public View {
 public:
  using View::operator=;

  NCBSBL_NOINLINE Matrix(Index rows, Index columns)
      : Entries(stride_for(rows) * round_up(columns, kPadding) + kPadding * stride_for(rows)),
        View(entries.data(), rows, columns, stride_for(rows)) {}

 private:
  // An odd number of cache lines, so that the entries of a row do not compete for one cache set.
  static Index stride_for(Index rows) { return round_up(rows + kPadding, 2 * kPadding) - kPadding; }
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
