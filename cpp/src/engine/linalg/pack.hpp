// One vector register of doubles, as wide as this build's instruction set allows. It uses
// Eigen's internals, since its public API has no fused multiply-add.
#pragma once

#include <Eigen/Core>
#include <array>
#include <complex>

#include "engine/linalg/across_lanes.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

using Packet = Eigen::internal::packet_traits<double>::type;
constexpr Index kLanes = Eigen::internal::packet_traits<double>::size;

/// A value in each lane. Eigen's fixed arrays give the same code, but each expression of them is a
/// new type to compile.
struct Pack {
  Packet value;

  NCBSBL_INLINE double operator[](Index lane) const {
    eigen_assert(0 <= lane && lane < kLanes);
    return data()[lane];
  }
  NCBSBL_INLINE double& operator[](Index lane) {
    eigen_assert(0 <= lane && lane < kLanes);
    return data()[lane];
  }
  [[nodiscard]] const double* data() const { return reinterpret_cast<const double*>(&value); }
  double* data() { return reinterpret_cast<double*>(&value); }
};

NCBSBL_INLINE Pack splat(double x) { return {Eigen::internal::pset1<Packet>(x)}; }
NCBSBL_INLINE Pack load(const double* from) { return {Eigen::internal::ploadu<Packet>(from)}; }
NCBSBL_INLINE void store(double* to, Pack x) { Eigen::internal::pstoreu(to, x.value); }
NCBSBL_INLINE Pack operator+(Pack a, Pack b) { return {Eigen::internal::padd(a.value, b.value)}; }
NCBSBL_INLINE Pack operator-(Pack a, Pack b) { return {Eigen::internal::psub(a.value, b.value)}; }
NCBSBL_INLINE Pack operator*(Pack a, Pack b) { return {Eigen::internal::pmul(a.value, b.value)}; }
NCBSBL_INLINE Pack operator/(Pack a, Pack b) { return {Eigen::internal::pdiv(a.value, b.value)}; }
NCBSBL_INLINE Pack operator-(Pack a) { return {Eigen::internal::pnegate(a.value)}; }
NCBSBL_INLINE Pack operator+(Pack a, double b) { return a + splat(b); }
NCBSBL_INLINE Pack operator+(double a, Pack b) { return splat(a) + b; }
NCBSBL_INLINE Pack operator-(Pack a, double b) { return a - splat(b); }
NCBSBL_INLINE Pack operator-(double a, Pack b) { return splat(a) - b; }
NCBSBL_INLINE Pack operator*(Pack a, double b) { return a * splat(b); }
NCBSBL_INLINE Pack operator*(double a, Pack b) { return splat(a) * b; }
NCBSBL_INLINE Pack operator/(Pack a, double b) { return a / splat(b); }
NCBSBL_INLINE Pack operator/(double a, Pack b) { return splat(a) / b; }
NCBSBL_INLINE void operator+=(Pack& a, Pack b) { a = a + b; }
NCBSBL_INLINE void operator-=(Pack& a, Pack b) { a = a - b; }
NCBSBL_INLINE void operator*=(Pack& a, Pack b) { a = a * b; }

/// Starts to load the cache line of so many bytes that holds this address.
using Eigen::internal::prefetch;
constexpr Index kCacheLine = 64;

/// a·b + c
NCBSBL_INLINE Pack fused(Pack a, Pack b, Pack c) {
  return {Eigen::internal::pmadd(a.value, b.value, c.value)};
}

NCBSBL_INLINE Pack larger(Pack a, Pack b) { return {Eigen::internal::pmax(a.value, b.value)}; }
NCBSBL_INLINE Pack smaller(Pack a, Pack b) { return {Eigen::internal::pmin(a.value, b.value)}; }
NCBSBL_INLINE Pack larger(Pack a, double b) { return larger(a, splat(b)); }
NCBSBL_INLINE Pack smaller(Pack a, double b) { return smaller(a, splat(b)); }
NCBSBL_INLINE Pack square(Pack a) { return a * a; }
NCBSBL_INLINE Pack abs(Pack a) { return {Eigen::internal::pabs(a.value)}; }
NCBSBL_INLINE Pack sqrt(Pack a) { return {Eigen::internal::psqrt(a.value)}; }

/// Where Eigen has no vector form of these two, its arrays take one lane at a time.
NCBSBL_INLINE Pack exp(Pack a) {
  Eigen::Map<Eigen::Array<double, kLanes, 1>> values(a.data());
  values = values.exp();
  return a;
}
NCBSBL_INLINE Pack log(Pack a) {
  Eigen::Map<Eigen::Array<double, kLanes, 1>> values(a.data());
  values = values.log();
  return a;
}

/// 0, 1, 2 and so on.
NCBSBL_INLINE Pack lane_numbers() { return {Eigen::internal::plset<Packet>(0)}; }

/// x where a < b, and y elsewhere.
NCBSBL_INLINE Pack where_less(Pack a, Pack b, Pack x, Pack y) {
  return {across::where_less(a.value, b.value, x.value, y.value)};
}

NCBSBL_INLINE double sum_of(Pack a) { return across::sum(a.value); }
NCBSBL_INLINE double largest_of(Pack a) { return Eigen::internal::predux_max(a.value); }

/// False if any lane is NaN.
NCBSBL_INLINE bool all_at_most(Pack a, Pack b) {
  bool all = true;
  for (Index i = 0; i < kLanes; ++i) all = all && a[i] <= b[i];
  return all;
}

/// A register as it was read from memory. An assignment writes there.
class StoredPack : public Pack {
 public:
  NCBSBL_INLINE explicit StoredPack(double* at) : Pack(load(at)), at_(at) {}

  // NOLINTNEXTLINE(misc-unconventional-assign-operator): what it read is then out of date.
  NCBSBL_INLINE void operator=(Pack x) const { store(at_, x); }
  NCBSBL_INLINE void operator+=(Pack x) const { store(at_, *this + x); }
  NCBSBL_INLINE void operator-=(Pack x) const { store(at_, *this - x); }
  NCBSBL_INLINE void operator*=(Pack x) const { store(at_, *this * x); }
  StoredPack(const StoredPack&) = default;
  // NOLINTNEXTLINE(misc-unconventional-assign-operator,bugprone-unhandled-self-assignment)
  NCBSBL_INLINE void operator=(const StoredPack& x) const { store(at_, x); }

 private:
  double* at_;
};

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

/// kLanes floats, as doubles.
NCBSBL_INLINE Pack load(const float* from) {
#if defined(EIGEN_VECTORIZE_AVX512)
  return {_mm512_cvtps_pd(_mm256_loadu_ps(from))};
#elif defined(EIGEN_VECTORIZE_AVX)
  return {_mm256_cvtps_pd(_mm_loadu_ps(from))};
#else
  std::array<double, kLanes> wide;
  for (Index i = 0; i < kLanes; ++i) wide[i] = from[i];
  return load(wide.data());
#endif
}

/// Exchanges the parts of each (re, im) pair. A register of `Real` must hold one or more.
template <class Real, class Register>
NCBSBL_INLINE Register swap_parts(Register a) {
  using Complexes = typename Eigen::internal::packet_traits<std::complex<Real>>::type;
  a.value = Eigen::internal::pcplxflip(Complexes(a.value)).v;
  return a;
}

/// Transposes a square of kLanes rows and columns.
NCBSBL_INLINE void transpose_square(double* out, Index out_stride, const double* in,
                                    Index in_stride) {
  across::Block<Packet, kLanes> block;
  NCBSBL_UNROLL
  for (Index k = 0; k < kLanes; ++k) block.packet[k] = load(in + k * in_stride).value;
  across::transpose(block);
  NCBSBL_UNROLL
  for (Index k = 0; k < kLanes; ++k) store(out + k * out_stride, {block.packet[k]});
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
