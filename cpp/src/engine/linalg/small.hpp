// Matrices of a few entries, as plain loops that the compiler unrolls. Eigen's fixed sizes run no
// faster, and each size and expression of them takes long to compile.
#pragma once

#include <array>
#include <utility>

#include "engine/linalg/matrix.hpp"
#include "engine/linalg/pack.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

template <int Rows, int Columns>
struct Small {
  std::array<double, std::size_t{Rows} * Columns> entries;

  Small() = default;
  Small(const Small&) = default;
  /// Entry by entry, so that a product stays in registers. GCC would write it to the stack, and
  /// then copy it in wider pieces, which must wait for those stores.
  NCBSBL_INLINE Small& operator=(const Small& other) {
    NCBSBL_UNROLL
    for (int i = 0; i < Rows * Columns; ++i) entries[i] = other.entries[i];
    return *this;
  }

  NCBSBL_INLINE double& operator()(int i, int j) { return entries[i + j * Rows]; }
  NCBSBL_INLINE double operator()(int i, int j) const { return entries[i + j * Rows]; }
  [[nodiscard]] ConstView view() const { return {entries.data(), Rows, Columns, Rows}; }
};

template <int Rows, int Columns, class Entry, int... Places>
NCBSBL_INLINE Small<Rows, Columns> tabulate(Entry entry,
                                            std::integer_sequence<int, Places...> /*unused*/) {
  return {{entry(Places % Rows, Places / Rows)...}};
}

/// The matrix of `entry(i, j)`. It has no loop, which GCC would vectorise: a register that is read
/// from entries stored one by one must wait until they reach the cache.
template <int Rows, int Columns, class Entry>
NCBSBL_INLINE Small<Rows, Columns> tabulate(Entry entry) {
  return tabulate<Rows, Columns>(entry, std::make_integer_sequence<int, Rows * Columns>());
}

template <int Rows, int Columns>
NCBSBL_INLINE Small<Columns, Rows> transposed(const Small<Rows, Columns>& a) {
  return tabulate<Columns, Rows>([&](int i, int j) { return a(j, i); });
}

template <int Rows, int Columns>
NCBSBL_INLINE Small<Rows, Columns> operator*(double factor, Small<Rows, Columns> a) {
  for (double& entry : a.entries) entry *= factor;
  return a;
}

/// The sum of `term(k)` over k from 0 to `Count` - 1.
template <int Count, class Term>
NCBSBL_INLINE double sum_over(Term term) {
  double sum = term(0);
  NCBSBL_UNROLL
  for (int k = 1; k < Count; ++k) sum += term(k);
  return sum;
}

template <int Rows, int Inner, int Columns>
NCBSBL_INLINE Small<Rows, Columns> operator*(const Small<Rows, Inner>& a,
                                             const Small<Inner, Columns>& b) {
  return tabulate<Rows, Columns>([&](int i, int j) NCBSBL_INLINE_LAMBDA {
    return sum_over<Inner>([&](int k) { return a(i, k) * b(k, j); });
  });
}

/// Row i of `a` times row j of `b`.
template <int RowsOfA, int RowsOfB, int Columns>
NCBSBL_INLINE double dot_rows(const Small<RowsOfA, Columns>& a, int i,
                              const Small<RowsOfB, Columns>& b, int j) {
  return sum_over<Columns>([&](int k) { return a(i, k) * b(j, k); });
}

template <int Size>
NCBSBL_INLINE double trace(const Small<Size, Size>& a) {
  return sum_over<Size>([&](int k) { return a(k, k); });
}

/// A step of Gauss-Jordan elimination. Returns whether its pivot was positive.
template <int Size>
NCBSBL_INLINE bool eliminate(Small<Size, Size>& a, int k) {
  const double pivot = a(k, k);
  const double scale = 1 / pivot;
  std::array<double, Size> column;
  NCBSBL_UNROLL
  for (int i = 0; i < Size; ++i) column[i] = std::exchange(a(i, k), 0);
  a(k, k) = 1;
  NCBSBL_UNROLL
  for (int j = 0; j < Size; ++j) {
    const double entry = a(k, j) * scale;
    NCBSBL_UNROLL
    for (int i = 0; i < Size; ++i) a(i, j) -= column[i] * entry;
    a(k, j) = entry;
  }
  return pivot > 0;
}

/// In place. False if the symmetric matrix is not positive definite.
template <int Size>
NCBSBL_INLINE bool invert_if_definite(Small<Size, Size>& a) {
  bool definite = true;
  if constexpr (Size <= 4) {  // It then fits the registers.
    NCBSBL_UNROLL
    for (int k = 0; k < Size; ++k) definite = eliminate(a, k) && definite;
  } else {
    for (int k = 0; k < Size; ++k) definite = eliminate(a, k) && definite;
  }
  return definite;
}

/// Of a positive definite matrix.
template <int Size>
NCBSBL_INLINE Small<Size, Size> inverse_of(Small<Size, Size> a) {
  if constexpr (Size == 2) {
    const double scale = 1 / (a(0, 0) * a(1, 1) - a(0, 1) * a(1, 0));
    return {{scale * a(1, 1), -scale * a(1, 0), -scale * a(0, 1), scale * a(0, 0)}};
  }
  invert_if_definite(a);
  return a;
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
