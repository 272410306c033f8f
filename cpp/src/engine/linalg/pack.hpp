// One vector register of doubles, as wide as this build's instruction set allows. This is the only
// file that uses Eigen's internals: its public API has no fused multiply-add.
#pragma once

#include <Eigen/Core>
#include <complex>

#include "common/basics.hpp"

#define NCBSBL_INLINE EIGEN_ALWAYS_INLINE

#ifdef __GNUC__
#define NCBSBL_UNROLL _Pragma("GCC unroll 16")
#else
#define NCBSBL_UNROLL
#endif

namespace ncbsbl::detail::NCBSBL_ENGINE {

using Packet = Eigen::internal::packet_traits<double>::type;
constexpr Index kLanes = Eigen::internal::packet_traits<double>::size;

/// A register's worth of values, for maths written with Eigen's arrays.
using Lanes = Eigen::Array<double, kLanes, 1>;

/// The same for the kernels, which must keep their sums in registers.
struct Pack {
  Packet value;
};

NCBSBL_INLINE Pack splat(double x) { return {Eigen::internal::pset1<Packet>(x)}; }
NCBSBL_INLINE Pack load(const double* from) { return {Eigen::internal::ploadu<Packet>(from)}; }
NCBSBL_INLINE void store(double* to, Pack x) { Eigen::internal::pstoreu(to, x.value); }
NCBSBL_INLINE Pack operator+(Pack a, Pack b) { return {Eigen::internal::padd(a.value, b.value)}; }
NCBSBL_INLINE Pack operator-(Pack a, Pack b) { return {Eigen::internal::psub(a.value, b.value)}; }
NCBSBL_INLINE Pack operator*(Pack a, Pack b) { return {Eigen::internal::pmul(a.value, b.value)}; }

/// a·b + c
NCBSBL_INLINE Pack fused(Pack a, Pack b, Pack c) {
  return {Eigen::internal::pmadd(a.value, b.value, c.value)};
}

NCBSBL_INLINE Pack larger(Pack a, Pack b) { return {Eigen::internal::pmax(a.value, b.value)}; }

/// x where a < b, and y elsewhere.
NCBSBL_INLINE Pack where_less(Pack a, Pack b, Pack x, Pack y) {
  return {Eigen::internal::pselect(Eigen::internal::pcmp_lt(a.value, b.value), x.value, y.value)};
}

NCBSBL_INLINE double sum_of(Pack a) { return Eigen::internal::predux(a.value); }

/// A complex value in each lane.
struct ComplexPack {
  Pack re;
  Pack im;

  NCBSBL_INLINE ComplexPack operator+(ComplexPack b) const { return {re + b.re, im + b.im}; }
  NCBSBL_INLINE ComplexPack operator-(ComplexPack b) const { return {re - b.re, im - b.im}; }
  NCBSBL_INLINE ComplexPack operator*(ComplexPack b) const {
    return {re * b.re - im * b.im, fused(re, b.im, im * b.re)};
  }
  NCBSBL_INLINE ComplexPack operator*(Pack b) const { return {re * b, im * b}; }
  [[nodiscard]] NCBSBL_INLINE ComplexPack conjugate() const { return {re, splat(0) - im}; }
};

NCBSBL_INLINE Pack pack_of(const Lanes& x) { return load(x.data()); }
NCBSBL_INLINE Lanes lanes_of(Pack x) {
  Lanes out;
  store(out.data(), x);
  return out;
}

/// kLanes floats, as doubles.
NCBSBL_INLINE Pack load(const float* from) {
#if defined(EIGEN_VECTORIZE_AVX512)
  return {_mm512_cvtps_pd(_mm256_loadu_ps(from))};
#elif defined(EIGEN_VECTORIZE_AVX)
  return {_mm256_cvtps_pd(_mm_loadu_ps(from))};
#else
  const Lanes wide = Eigen::Map<const Eigen::Array<float, kLanes, 1>>(from).cast<double>();
  return load(wide.data());
#endif
}

/// A register of floats, for sums that are short enough to be kept in single precision.
struct Singles {
  Eigen::internal::packet_traits<float>::type value;
};

NCBSBL_INLINE Singles load_singles(const float* from) {
  return {Eigen::internal::ploadu<decltype(Singles::value)>(from)};
}
NCBSBL_INLINE void store(float* to, Singles x) { Eigen::internal::pstoreu(to, x.value); }
NCBSBL_INLINE Singles fused(Singles a, Singles b, Singles c) {
  return {Eigen::internal::pmadd(a.value, b.value, c.value)};
}

/// Exchanges the parts of each (re, im) pair. A register of `Real` must hold one or more.
template <class Real, class Register>
NCBSBL_INLINE Register swap_parts(Register a) {
  using Complexes = typename Eigen::internal::packet_traits<std::complex<Real>>::type;
  return {Eigen::internal::pcplxflip(Complexes(a.value)).v};
}

/// Transposes a square of kLanes rows and columns.
NCBSBL_INLINE void transpose_square(double* out, Index out_stride, const double* in,
                                    Index in_stride) {
  Eigen::internal::PacketBlock<Packet, kLanes> block;
  NCBSBL_UNROLL
  for (Index k = 0; k < kLanes; ++k) block.packet[k] = load(in + k * in_stride).value;
  Eigen::internal::ptranspose(block);
  NCBSBL_UNROLL
  for (Index k = 0; k < kLanes; ++k) store(out + k * out_stride, {block.packet[k]});
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
