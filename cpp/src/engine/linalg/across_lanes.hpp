// Transposes, sums and choices of registers. On x86, Eigen 3.4 takes twice the instructions that
// these need.
#pragma once

#include <Eigen/Core>
#include <array>
#include <complex>

#include "common/basics.hpp"

#ifdef __GNUC__
#define NCBSBL_UNROLL _Pragma("GCC unroll 16")
#define NCBSBL_INLINE_LAMBDA __attribute__((always_inline))
#else
#define NCBSBL_UNROLL
#define NCBSBL_INLINE_LAMBDA
#endif

// For a long loop whose steps are independent. At -O2, GCC leaves most loops scalar.
#if defined(__GNUC__) && !defined(__clang__)
#define NCBSBL_VECTORISE _Pragma("omp simd")
#else
#define NCBSBL_VECTORISE
#endif

namespace ncbsbl::detail::NCBSBL_ENGINE::across {

template <class Register, int Count>
using Block = Eigen::internal::PacketBlock<Register, Count>;

template <class Register, int Count>
NCBSBL_INLINE void transpose(Block<Register, Count>& block) {
  Eigen::internal::ptranspose(block);
}

/// Transposes a square of pairs of doubles.
template <class Register, int Count>
NCBSBL_INLINE void transpose_pairs(Block<Register, Count>& block) {
  if constexpr (Count > 1) {
    using Complexes = typename Eigen::internal::packet_traits<std::complex<double>>::type;
    Block<Complexes, Count> pairs;
    for (int i = 0; i < Count; ++i) pairs.packet[i] = Complexes(block.packet[i]);
    Eigen::internal::ptranspose(pairs);
    for (int i = 0; i < Count; ++i) block.packet[i] = pairs.packet[i].v;
  }
}

template <class Register>
NCBSBL_INLINE auto sum(Register a) {
  return Eigen::internal::predux(a);
}

/// Lane i is the sum of register i.
template <class Register, int Count>
NCBSBL_INLINE Register sums(Block<Register, Count> block) {
  transpose(block);
  for (int i = 1; i < Count; ++i)
    block.packet[0] = Eigen::internal::padd(block.packet[0], block.packet[i]);
  return block.packet[0];
}

/// x where a < b, and y elsewhere, which includes where either is NaN.
template <class Register>
NCBSBL_INLINE Register where_less(Register a, Register b, Register x, Register y) {
  return Eigen::internal::pselect(Eigen::internal::pcmp_lt(a, b), x, y);
}

// NOLINTBEGIN(portability-simd-intrinsics)
#ifdef EIGEN_VECTORIZE_AVX
NCBSBL_INLINE double sum(__m256d a) {
  const __m128d half = _mm_add_pd(_mm256_castpd256_pd128(a), _mm256_extractf128_pd(a, 1));
  return _mm_cvtsd_f64(_mm_add_sd(half, _mm_unpackhi_pd(half, half)));
}

NCBSBL_INLINE __m256d sums(const Block<__m256d, 4>& block) {
  const __m256d low = _mm256_hadd_pd(block.packet[0], block.packet[1]);
  const __m256d high = _mm256_hadd_pd(block.packet[2], block.packet[3]);
  return _mm256_add_pd(_mm256_blend_pd(low, high, 0b1100), _mm256_permute2f128_pd(low, high, 0x21));
}
#endif

#ifdef EIGEN_VECTORIZE_AVX512
NCBSBL_INLINE double sum(__m512d a) {
  return sum(_mm256_add_pd(_mm512_castpd512_pd256(a), _mm512_extractf64x4_pd(a, 1)));
}

NCBSBL_INLINE __m512d sums(const Block<__m512d, 8>& block) {
  const auto pair = [&](Index i) {
    return _mm512_add_pd(_mm512_unpacklo_pd(block.packet[i], block.packet[i + 1]),
                         _mm512_unpackhi_pd(block.packet[i], block.packet[i + 1]));
  };
  const auto fold = [](__m512d a, __m512d b) {  // Adds the odd quarters of each to the even.
    return _mm512_add_pd(_mm512_shuffle_f64x2(a, b, 0x88), _mm512_shuffle_f64x2(a, b, 0xdd));
  };
  return fold(fold(pair(0), pair(2)), fold(pair(4), pair(6)));
}

NCBSBL_INLINE __m512d where_less(__m512d a, __m512d b, __m512d x, __m512d y) {
  return _mm512_mask_blend_pd(_mm512_cmp_pd_mask(a, b, _CMP_LT_OQ), y, x);
}
NCBSBL_INLINE __m512 where_less(__m512 a, __m512 b, __m512 x, __m512 y) {
  return _mm512_mask_blend_ps(_mm512_cmp_ps_mask(a, b, _CMP_LT_OQ), y, x);
}

// Both first transpose within each quarter of the registers, and then the quarters.

NCBSBL_INLINE void transpose(Block<__m512d, 8>& block) {
  __m512d* const row = block.packet;
  std::array<Block<__m512d, 4>, 2> parts;
  for (Index i = 0; i < 4; ++i) {
    parts[0].packet[i] = _mm512_unpacklo_pd(row[2 * i], row[2 * i + 1]);
    parts[1].packet[i] = _mm512_unpackhi_pd(row[2 * i], row[2 * i + 1]);
  }
  NCBSBL_UNROLL
  for (Index j = 0; j < 2; ++j) {
    transpose_pairs(parts[j]);
    for (Index i = 0; i < 4; ++i) row[2 * i + j] = parts[j].packet[i];
  }
}

NCBSBL_INLINE void transpose(Block<__m512, 16>& block) {
  __m512* const row = block.packet;
  std::array<Block<__m512d, 4>, 4> parts;
  NCBSBL_UNROLL
  for (Index i = 0; i < 4; ++i) {
    const __m512* const four = row + 4 * i;
    const __m512d low = _mm512_castps_pd(_mm512_unpacklo_ps(four[0], four[1]));
    const __m512d high = _mm512_castps_pd(_mm512_unpackhi_ps(four[0], four[1]));
    const __m512d next_low = _mm512_castps_pd(_mm512_unpacklo_ps(four[2], four[3]));
    const __m512d next_high = _mm512_castps_pd(_mm512_unpackhi_ps(four[2], four[3]));
    parts[0].packet[i] = _mm512_unpacklo_pd(low, next_low);
    parts[1].packet[i] = _mm512_unpackhi_pd(low, next_low);
    parts[2].packet[i] = _mm512_unpacklo_pd(high, next_high);
    parts[3].packet[i] = _mm512_unpackhi_pd(high, next_high);
  }
  NCBSBL_UNROLL
  for (Index j = 0; j < 4; ++j) {
    transpose_pairs(parts[j]);
    for (Index i = 0; i < 4; ++i) row[4 * i + j] = _mm512_castpd_ps(parts[j].packet[i]);
  }
}
#endif
// NOLINTEND(portability-simd-intrinsics)

}  // namespace ncbsbl::detail::NCBSBL_ENGINE::across
