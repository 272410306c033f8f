// A vector register of floats or doubles. It uses Eigen's internals, since its public API has no
// fused multiply-add, and each expression of its fixed arrays is a new type to compile.
#pragma once

#include <array>
#include <limits>
#include <type_traits>

#include "engine/linalg/across_lanes.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

template <class Real>
struct Wide {
  using Register = typename Eigen::internal::packet_traits<Real>::type;
  static constexpr Index kSize = Eigen::internal::packet_traits<Real>::size;
  using Values = Eigen::Array<Real, kSize, 1>;

  Wide() = default;
  template <class Number, class = std::enable_if_t<std::is_arithmetic_v<Number>>>
  NCBSBL_INLINE Wide(Number x) : value(Eigen::internal::pset1<Register>(static_cast<Real>(x))) {}

  static NCBSBL_INLINE Wide of(Register x) {
    Wide out;
    out.value = x;
    return out;
  }
  static NCBSBL_INLINE Wide at(const Real* from) {
    return of(Eigen::internal::ploadu<Register>(from));
  }

  /// 0, 1, 2 and so on.
  static NCBSBL_INLINE Wide lane_numbers() { return of(Eigen::internal::plset<Register>(0)); }

  NCBSBL_INLINE void store(Real* to) const { Eigen::internal::pstoreu(to, value); }

  NCBSBL_INLINE Real operator[](Index lane) const {
    eigen_assert(0 <= lane && lane < kSize);
    return reinterpret_cast<const Real*>(&value)[lane];
  }
  NCBSBL_INLINE Real& operator[](Index lane) {
    eigen_assert(0 <= lane && lane < kSize);
    return reinterpret_cast<Real*>(&value)[lane];
  }
  NCBSBL_INLINE void set(Index lane, double x) { (*this)[lane] = static_cast<Real>(x); }

  NCBSBL_INLINE void operator+=(Wide b) { *this = *this + b; }
  NCBSBL_INLINE void operator-=(Wide b) { *this = *this - b; }
  NCBSBL_INLINE void operator*=(Wide b) { *this = *this * b; }

  friend NCBSBL_INLINE Wide operator+(Wide a, Wide b) {
    return of(Eigen::internal::padd(a.value, b.value));
  }
  friend NCBSBL_INLINE Wide operator-(Wide a, Wide b) {
    return of(Eigen::internal::psub(a.value, b.value));
  }
  friend NCBSBL_INLINE Wide operator*(Wide a, Wide b) {
    return of(Eigen::internal::pmul(a.value, b.value));
  }
  friend NCBSBL_INLINE Wide operator/(Wide a, Wide b) {
    return of(Eigen::internal::pdiv(a.value, b.value));
  }
  friend NCBSBL_INLINE Wide operator-(Wide a) { return Wide(0) - a; }
  /// a·b + c
  friend NCBSBL_INLINE Wide fused(Wide a, Wide b, Wide c) {
    return of(Eigen::internal::pmadd(a.value, b.value, c.value));
  }
  friend NCBSBL_INLINE Wide larger(Wide a, Wide b) {
    return of(Eigen::internal::pmax(a.value, b.value));
  }
  friend NCBSBL_INLINE Wide smaller(Wide a, Wide b) {
    return of(Eigen::internal::pmin(a.value, b.value));
  }
  friend NCBSBL_INLINE Wide abs(Wide a) { return of(Eigen::internal::pabs(a.value)); }
  friend NCBSBL_INLINE Wide sqrt(Wide a) { return of(Eigen::internal::psqrt(a.value)); }
  /// With its lanes in the opposite order.
  friend NCBSBL_INLINE Wide reversed(Wide a) { return of(Eigen::internal::preverse(a.value)); }
  friend NCBSBL_INLINE Wide square(Wide a) { return a * a; }
  /// Where Eigen has no vector form of these two, its arrays take one lane at a time.
  friend NCBSBL_INLINE Wide exp(Wide a) {
    return at(Values(Eigen::Map<Values>(&a[0]).exp()).data());
  }
  friend Wide log(Wide a) { return at(Values(Eigen::Map<Values>(&a[0]).log()).data()); }
  friend NCBSBL_INLINE Real sum_of(Wide a) { return across::sum(a.value); }
  friend NCBSBL_INLINE Real smallest_of(Wide a) { return Eigen::internal::predux_min(a.value); }
  friend NCBSBL_INLINE Real largest_of(Wide a) { return Eigen::internal::predux_max(a.value); }

  /// x where a < b, and y elsewhere, which includes where either is NaN.
  friend NCBSBL_INLINE Wide where_less(Wide a, Wide b, Wide x, Wide y) {
    return of(across::where_less(a.value, b.value, x.value, y.value));
  }
  /// x in its first `count` lanes, and `rest` in the others.
  friend NCBSBL_INLINE Wide first_lanes(Wide x, Wide count, Wide rest) {
    return where_less(lane_numbers(), count, x, rest);
  }
  /// x where `chosen` is 1, and y where it is 0.
  friend NCBSBL_INLINE Wide where(Wide chosen, Wide x, Wide y) {
    return where_less(Wide(0), chosen, x, y);
  }

  Register value;
};

template <class Real>
struct WideComplex {
  Wide<Real> re;
  Wide<Real> im;

  using Self = WideComplex;
  friend NCBSBL_INLINE Self operator+(Self a, Self b) { return {a.re + b.re, a.im + b.im}; }
  friend NCBSBL_INLINE Self operator-(Self a, Self b) { return {a.re - b.re, a.im - b.im}; }
  friend NCBSBL_INLINE Self operator*(Wide<Real> k, Self a) { return {k * a.re, k * a.im}; }
  friend NCBSBL_INLINE Self operator*(Self a, Wide<Real> k) { return k * a; }
  friend NCBSBL_INLINE Self operator*(Self a, Self b) {
    return {a.re * b.re - a.im * b.im, fused(a.re, b.im, a.im * b.re)};
  }
  friend NCBSBL_INLINE Self conj(Self a) { return {a.re, -a.im}; }
  friend NCBSBL_INLINE Wide<Real> norm2(Self a) { return fused(a.re, a.re, a.im * a.im); }

  /// Adds conj(a)·b.
  NCBSBL_INLINE void add_inner(Self a, Self b) {
    re = fused(a.im, b.im, fused(a.re, b.re, re));
    im = fused(a.re, b.im, im) - a.im * b.re;
  }
  /// Takes away a·b.
  NCBSBL_INLINE void subtract(Self a, Self b) {
    re = fused(a.im, b.im, re) - a.re * b.re;
    im = im - a.re * b.im - a.im * b.re;
  }
};

/// aᴴb
template <class Real>
WideComplex<Real> inner(const WideComplex<Real>* a, const WideComplex<Real>* b, Index size) {
  WideComplex<Real> sum{0, 0};
  for (Index m = 0; m < size; ++m) sum.add_inner(a[m], b[m]);
  return sum;
}

/// Lane i of `out[n]` becomes entry n of row i, where `row(i, n)` is a register of that row from
/// entry n on. Both are read or written up to a whole number of registers.
template <class Real, class Row>
NCBSBL_INLINE void rows_to_lanes(Wide<Real>* out, Index length, Row row) {
  constexpr Index kSize = Wide<Real>::kSize;
  for (Index n = 0; n < length; n += kSize) {
    across::Block<typename Wide<Real>::Register, kSize> block;
    NCBSBL_UNROLL
    for (Index i = 0; i < kSize; ++i) block.packet[i] = row(i, n).value;
    across::transpose(block);
    NCBSBL_UNROLL
    for (Index i = 0; i < kSize; ++i) out[n + i].value = block.packet[i];
  }
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
