// One vector register of doubles, as wide as this build's instruction set allows. This is the only
// file that uses Eigen's internals: its public API has no fused multiply-add.
#pragma once

#include <Eigen/Core>

#include "common/basics.hpp"

#define NCBSBL_INLINE EIGEN_ALWAYS_INLINE

#ifdef __GNUC__
#define NCBSBL_UNROLL _Pragma("GCC unroll 8")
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
