// Small complex matrices, one in each lane of a register: here, one for each bin.
#pragma once

#include "engine/linalg/cholesky.hpp"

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

/// Arrays up to this size have unrolled code.
constexpr Index kUnrolledSensors = 8;

/// out = a b
inline void multiply(ComplexPack* __restrict out, const ComplexPack* a, const ComplexPack* b,
                     Index size) {
  with_size<kUnrolledSensors, 2>(size, [&](auto m) {
    for (Index i = 0; i < m; ++i) {
      for (Index j = 0; j < m; ++j) {
        // Four sums, so that none waits for another.
        Pack reals = splat(0);
        Pack imaginaries = reals;
        Pack left = reals;
        Pack right = reals;
        for (Index k = 0; k < m; ++k) {
          const ComplexPack& x = a[i * m + k];
          const ComplexPack& y = b[k * m + j];
          reals = fused(x.re, y.re, reals);
          imaginaries = fused(x.im, y.im, imaginaries);
          left = fused(x.re, y.im, left);
          right = fused(x.im, y.re, right);
        }
        out[i * m + j].re = reals - imaginaries;
        out[i * m + j].im = left + right;
      }
    }
  });
}

/// Re tr(a b)
inline Pack trace_of_product(const ComplexPack* a, const ComplexPack* b, Index size) {
  return with_size<kUnrolledSensors, 2>(size, [&](auto m) {
    Pack total = splat(0);
    for (Index i = 0; i < m; ++i) {
      ComplexPack row{splat(0), splat(0)};
      for (Index j = 0; j < m; ++j) {
        row = {fused(a[i * m + j].re, b[j * m + i].re, row.re),
               fused(a[i * m + j].im, b[j * m + i].im, row.im)};
      }
      total = total + (row.re - row.im);
    }
    return total;
  });
}

/// Inverts a Hermitian matrix in place, by Gauss-Jordan steps, and returns log det. That is not
/// finite unless the matrix was positive definite.
inline Pack invert(ComplexPack* a, Index size) {
  constexpr Index kPivotsInProduct = 16;  // More could underflow.
  Pack log_determinant = splat(0);
  Pack product = splat(1);
  with_size<kUnrolledSensors, 2>(size, [&](auto m) {
    for (Index k = 0; k < m; ++k) {
      ComplexPack* row = a + k * m;
      const Pack pivot = larger(row[k].re, 0.0);
      product *= pivot;
      if ((k + 1) % kPivotsInProduct == 0 || k + 1 == m) {
        log_determinant += log(product);
        product = splat(1);
      }
      const Pack inverse = 1 / pivot;
      row[k] = {splat(1), splat(0)};
      for (Index j = 0; j < m; ++j) row[j] = row[j] * inverse;
      for (Index i = 0; i < m; ++i) {
        if (i == k) continue;
        const ComplexPack factor = a[i * m + k];
        a[i * m + k] = {splat(0), splat(0)};
        for (Index j = 0; j < m; ++j) a[i * m + j] = a[i * m + j] - factor * row[j];
      }
    }
  });
  return log_determinant;
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
