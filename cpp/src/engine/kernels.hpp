// Dense products. Nearly all of a large solve's time is spent in `multiply`.
#pragma once

#include "matrix.hpp"
#include "pack.hpp"

#ifdef __GNUC__
#define NCBSBL_UNROLL _Pragma("GCC unroll 8")
#else
#define NCBSBL_UNROLL
#endif

namespace ncbsbl::detail::NCBSBL_ENGINE {

enum class Mode { set, add, subtract };

/// The right factor of a product. It is read one entry at a time, so it may be transposed.
struct Factor {
  const double* data;
  Index row_step;
  Index column_step;
};

inline Factor plain(View b) { return {b.data, 1, b.stride}; }
inline Factor transposed(View b) { return {b.data, b.stride, 1}; }

struct Product {
  View out;
  const double* left;
  Index left_stride;
  Factor right;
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
  const double* right = p.right.data + column * p.right.column_step;
  for (Index k = 0; k < p.depth; ++k) {
    NCBSBL_UNROLL
    for (int j = 0; j < Columns; ++j) {
      const Pack factor = splat(right[k * p.right.row_step + j * p.right.column_step]);
      NCBSBL_UNROLL
      for (int i = 0; i < Packs; ++i) {
        sums[j][i] = fused(load(left + k * p.left_stride + i * kLanes), factor, sums[j][i]);
      }
    }
  }
  const View out = p.out.from(row, column);
  const bool keep = p.mode != Mode::set;
  const Pack sign = splat(p.mode == Mode::subtract ? -1 : 1);
  NCBSBL_UNROLL
  for (int j = 0; j < Columns; ++j) {
    NCBSBL_UNROLL
    for (int i = 0; i < Packs; ++i) {
      double* to = &out(i * kLanes, j);
      store(to, keep ? fused(sign, sums[j][i], load(to)) : sums[j][i]);
    }
  }
}

template <int Packs, int Columns = kTileColumns>
NCBSBL_INLINE void multiply_strip(const Product& p, Index row, Index column, Index columns) {
  for (; column + Columns <= columns; column += Columns) {
    multiply_tile<Packs, Columns>(p, row, column);
  }
  if constexpr (Columns > 1) {
    constexpr int kNext = Columns > 4 ? Columns - 2 : Columns - 1;
    if (column < columns) multiply_strip<Packs, kNext>(p, row, column, columns);
  }
}

inline void multiply(const Product& p, Index rows, Index columns) {
  Index row = 0;
  for (; rows - row > 2 * kLanes; row += 3 * kLanes) multiply_strip<3>(p, row, 0, columns);
  if (rows - row > kLanes) {
    multiply_strip<2>(p, row, 0, columns);
  } else if (rows > row) {
    multiply_strip<1>(p, row, 0, columns);
  }
}

/// out (rows × columns) = left (rows × depth) · right (depth × columns)
inline void multiply(View out, View left, Factor right, Index rows, Index depth, Index columns,
                     Mode mode = Mode::set) {
  multiply({out, left.data, left.stride, right, depth, mode}, rows, columns);
}

/// out = inᵀ, with `in` rows × columns.
inline void transpose(View out, View in, Index rows, Index columns) {
  for (Index j = 0; j < columns; j += kLanes) {
    for (Index i = 0; i < rows; i += kLanes) {
      packet::PacketBlock<Packet, kLanes> block;
      NCBSBL_UNROLL
      for (Index k = 0; k < kLanes; ++k) block.packet[k] = load(&in(i, j + k)).value;
      packet::ptranspose(block);
      NCBSBL_UNROLL
      for (Index k = 0; k < kLanes; ++k) store(&out(j, i + k), {block.packet[k]});
    }
  }
}

/// out = factor · in
inline void scale(double* out, const double* in, double factor, Index size) {
  for (Index i = 0; i < size; i += kLanes) store(out + i, load(in + i) * splat(factor));
}

/// out += factor · in
inline void add_scaled(double* out, const double* in, double factor, Index size) {
  for (Index i = 0; i < size; i += kLanes) {
    store(out + i, fused(load(in + i), splat(factor), load(out + i)));
  }
}

/// The padding of both vectors must be zero.
inline double inner(const double* a, const double* b, Index size) {
  Pack total = splat(0);
  for (Index i = 0; i < size; i += kLanes) total = fused(load(a + i), load(b + i), total);
  return sum(total);
}

/// tr(aᵀb), of square matrices.
inline double trace_of_product(View a, View b, Index size) {
  double total = 0;
  for (Index j = 0; j < size; ++j) {
    for (Index i = 0; i < size; ++i) total += a(i, j) * b(i, j);
  }
  return total;
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
