// Dense products and transposes. A solve's matrices have a few dozen entries, and sizes known only
// at run time. There Eigen's products cost more to set up than to run, and at larger sizes they
// allocate. bench/kernels.cpp times each kernel beside Eigen.
//
// The kernels work on whole registers. They read, and overwrite, the entries that follow a view up
// to the next multiple of kPadding rows, so those must be padding or scratch.
#pragma once

#include <algorithm>
#include <array>
#include <utility>

#include "engine/linalg/matrix.hpp"
#include "engine/linalg/pack.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

enum class Mode { set, add, subtract };

namespace kernel {

struct Product {
  double* out;
  Index out_stride;
  const double* left;
  Index left_stride;
  const double* right;  // Read one entry at a time, so it may be transposed.
  Index right_row_step;
  Index right_column_step;
  Index depth;
  Mode mode;
};

// Three packs by this many columns fill the registers and leave room for the operands.
constexpr int kTileColumns = kLanes == 8 ? 8 : 4;

template <int Packs, int Columns>
void multiply_tile(const Product& p, Index row, Index column) {
  std::array<std::array<Pack, Packs>, Columns> sums;
  NCBSBL_UNROLL
  for (int j = 0; j < Columns; ++j) {
    NCBSBL_UNROLL
    for (int i = 0; i < Packs; ++i) sums[j][i] = splat(0);
  }
  const double* left = p.left + row;
  const double* right = p.right + column * p.right_column_step;
  for (Index k = 0; k < p.depth; ++k) {
    NCBSBL_UNROLL
    for (int j = 0; j < Columns; ++j) {
      const Pack factor = splat(right[k * p.right_row_step + j * p.right_column_step]);
      NCBSBL_UNROLL
      for (int i = 0; i < Packs; ++i) {
        sums[j][i] = fused(load(left + k * p.left_stride + i * kLanes), factor, sums[j][i]);
      }
    }
  }
  const Index stride = p.out_stride;
  double* const out = p.out + row + column * stride;
  const bool keep = p.mode != Mode::set;
  const Pack sign = splat(p.mode == Mode::subtract ? -1 : 1);
  NCBSBL_UNROLL
  for (int j = 0; j < Columns; ++j) {
    NCBSBL_UNROLL
    for (int i = 0; i < Packs; ++i) {
      double* to = out + i * kLanes + j * stride;
      store(to, keep ? fused(sign, sums[j][i], load(to)) : sums[j][i]);
    }
  }
}

using Tile = void (*)(const Product&, Index, Index);

template <int Packs, int... Fewer>
constexpr std::array<Tile, kTileColumns> tiles(std::integer_sequence<int, Fewer...> /*unused*/) {
  return {multiply_tile<Packs, Fewer + 1>...};
}

/// The code for a tile, by its packs and its columns, less one.
constexpr std::make_integer_sequence<int, kTileColumns> kWidths;
constexpr std::array<std::array<Tile, kTileColumns>, 3> kTiles = {
    tiles<1>(kWidths), tiles<2>(kWidths), tiles<3>(kWidths)};

/// A tile needs eight sums or more to hide their latency. So a narrow product takes tall tiles, a
/// flat one wide tiles, and the last four packs go as two and two.
NCBSBL_NOINLINE inline void multiply_by_tiles(const Product& p, Index rows, Index columns) {
  for (Index row = 0, packs = 0; row < rows; row += packs * kLanes) {
    const Index left = (rows - row - 1) / kLanes + 1;
    if (left >= 6 && columns == 2) {
      packs = 6;
      multiply_tile<6, 2>(p, row, 0);
      continue;
    }
    packs = left == 4 ? 2 : std::min<Index>(left, 3);
    Index column = 0;
    for (; packs == 1 && column + 8 <= columns; column += 8) multiply_tile<1, 8>(p, row, column);
    for (; column < columns; column += kTileColumns)
      kTiles[packs - 1][std::min<Index>(columns - column, kTileColumns) - 1](p, row, column);
  }
}

NCBSBL_INLINE void multiply(const Product& p, Index rows, Index columns) {
  const auto last_row = static_cast<std::size_t>(rows - 1);
  const auto last_column = static_cast<std::size_t>(columns - 1);
  if (last_row < 3 * kLanes && last_column < kTileColumns) {
    kTiles[last_row / kLanes][last_column](p, 0, 0);
  } else {
    multiply_by_tiles(p, rows, columns);
  }
}

}  // namespace kernel

/// out = left · right, or that added to or taken from `out`. `right` is a view or its transpose.
template <class Right>
NCBSBL_INLINE void multiply(View out, const ConstView& left, const Right& right,
                            Mode mode = Mode::set) {
  eigen_assert(out.rows() == left.rows() && left.cols() == right.rows() &&
               right.cols() == out.cols());
  kernel::multiply({out.data(), out.outerStride(), left.data(), left.outerStride(), right.data(),
                    right.rowStride(), right.colStride(), left.cols(), mode},
                   out.rows(), out.cols());
}

/// A view's address and stride, held by value. A store of a register may alias anything, so a loop
/// through a view reloads both at every step; the hottest loops take these first.
template <class Real>
struct Columnar {
  Real* data;
  Index stride;

  [[nodiscard]] NCBSBL_INLINE Real* column(Index j) const { return data + j * stride; }
  [[nodiscard]] NCBSBL_INLINE Pack at(Index i, Index j) const { return load(column(j) + i); }
};

inline Columnar<const double> reading(const ConstView& x) { return {x.data(), x.outerStride()}; }
inline Columnar<double> writing(View x) { return {x.data(), x.outerStride()}; }

/// out = inᵀ. This also overwrites the columns after `out`, up to a multiple of kPadding.
NCBSBL_NOINLINE inline void transpose(View out, const ConstView& in) {
  eigen_assert(out.rows() == in.cols() && out.cols() == in.rows());
  const auto to = writing(out);
  const auto from = reading(in);
  // As two loops, GCC would keep a pointer for each row of a square, and run out of registers.
  for (Index i = 0, j = 0, rows = in.rows(), columns = in.cols(); i < rows && j < columns;) {
    transpose_square(to.column(i) + j, to.stride, from.column(j) + i, from.stride);
    i += kLanes;
    j += i < rows ? 0 : kLanes;
    i = i < rows ? i : 0;
  }
}

/// The register that starts at an entry of a view.
NCBSBL_INLINE StoredPack lanes(View& x, Index row, Index column) {
  return StoredPack(&x(row, column));
}
NCBSBL_INLINE StoredPack lanes(Vector& x, Index row, [[maybe_unused]] Index column) {
  return StoredPack(&x(row, column));
}
NCBSBL_INLINE Pack lanes(const ConstView& x, Index row, Index column) {
  eigen_assert(0 <= row && row < x.rows() && 0 <= column && column < x.cols());
  return load(&x.coeffRef(row, column));
}

/// Sets each register of `out` to `value(row, column)`. For a few short columns this is quicker
/// than an Eigen assignment, which does the ends of each column one entry at a time.
template <class Value>
NCBSBL_INLINE void fill(View out, Value value) {
  const auto to = writing(out);
  for (Index j = 0, rows = out.rows(), columns = out.cols(); j < columns; ++j) {
    for (Index i = 0; i < rows; i += kLanes) store(to.column(j) + i, value(i, j));
  }
}

NCBSBL_INLINE void clear(const View& out) {
  fill(out, [](Index, Index) -> Pack { return splat(0); });
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
