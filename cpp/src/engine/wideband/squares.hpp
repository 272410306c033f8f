// Small complex matrices, one in each lane of a register: here, one for each bin.
#pragma once

#include "engine/linalg/kernels.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Room for `count` square matrices, each stored row after row at the size in use.
class Squares {
 public:
  Squares(Index count, Index most) : entries_(count * most * most), stride_(most * most) {}

  ComplexPack* operator[](Index i) { return &entries_[i * stride_]; }
  const ComplexPack* operator[](Index i) const { return &entries_[i * stride_]; }

 private:
  Buffer<ComplexPack> entries_;
  Index stride_;
};

/// `Width` entries of a row of a b, from that row of a and the first of those columns of b.
template <int Width>
NCBSBL_INLINE void multiply_row(ComplexPack* out, const ComplexPack* row, const ComplexPack* b,
                                Index size) {
  // Four sums for each, so that none waits for another.
  std::array<std::array<Pack, 4>, Width> sums{};
  for (Index k = 0; k < size; ++k, b += size) {
    const ComplexPack& x = row[k];
    NCBSBL_UNROLL
    for (int j = 0; j < Width; ++j) {
      sums[j] = {fused(x.re, b[j].re, sums[j][0]), fused(x.im, b[j].im, sums[j][1]),
                 fused(x.re, b[j].im, sums[j][2]), fused(x.im, b[j].re, sums[j][3])};
    }
  }
  NCBSBL_UNROLL
  for (int j = 0; j < Width; ++j) out[j] = {sums[j][0] - sums[j][1], sums[j][2] + sums[j][3]};
}

/// out = a b
NCBSBL_NOINLINE inline void multiply(ComplexPack* out, const ComplexPack* a, const ComplexPack* b,
                                     Index size) {
  for (Index i = 0; i < size; ++i, out += size, a += size) {
    Index j = 0;
    for (; j + 3 <= size && j + 4 != size; j += 3) multiply_row<3>(out + j, a, b + j, size);
    for (; j + 2 <= size; j += 2) multiply_row<2>(out + j, a, b + j, size);
    if (j < size) multiply_row<1>(out + j, a, b + j, size);
  }
}

/// Re tr(a b)
NCBSBL_NOINLINE inline Pack trace_of_product(const ComplexPack* a, const ComplexPack* b,
                                             Index size) {
  Pack total = splat(0);
  for (Index i = 0; i < size; ++i) {
    // Row i and column i of each, up to the diagonal.
    const ComplexPack& x = a[i * size + i];
    const ComplexPack& y = b[i * size + i];
    std::array<Pack, 4> sums = {x.re * y.re, x.im * y.im, splat(0), splat(0)};
    for (Index j = 0, across = i * size, down = i; j < i; ++j, ++across, down += size) {
      sums = {fused(a[across].re, b[down].re, sums[0]), fused(a[across].im, b[down].im, sums[1]),
              fused(a[down].re, b[across].re, sums[2]), fused(a[down].im, b[across].im, sums[3])};
    }
    total += (sums[0] + sums[2]) - (sums[1] + sums[3]);
  }
  return total;
}

/// Inverts a Hermitian matrix in place, by Gauss-Jordan steps, and returns log det. That is not
/// finite unless the matrix was positive definite.
NCBSBL_NOINLINE inline Pack invert(ComplexPack* a, Index size) {
  constexpr Index kPivotsInProduct = 16;  // More could underflow.
  Pack log_determinant = splat(0);
  Pack product = splat(1);
  for (Index k = 0; k < size; ++k) {
    ComplexPack* row = a + k * size;
    const Pack pivot = larger(row[k].re, 0.0);
    product *= pivot;
    if ((k + 1) % kPivotsInProduct == 0 || k + 1 == size) {
      log_determinant += log(product);
      product = splat(1);
    }
    const Pack inverse = 1 / pivot;
    row[k] = {splat(1), splat(0)};
    for (Index j = 0; j < size; ++j) row[j] = row[j] * inverse;
    for (Index i = 0; i < size; ++i) {
      if (i == k) continue;
      ComplexPack* other = a + i * size;
      const ComplexPack factor = other[k];
      other[k] = {splat(0), splat(0)};
      for (Index j = 0; j < size; ++j) other[j] = other[j] - factor * row[j];
    }
  }
  return log_determinant;
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
