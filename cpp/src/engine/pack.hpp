// One vector register of doubles, as wide as this build's instruction set allows.
#pragma once

#include <Eigen/Core>
#include <array>

#include "../basics.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

// The matrices here have a few dozen entries and sizes known only at run time. At that size Eigen's
// expressions cost more to set up than to run, and its products may allocate; so the kernels are
// built on its portable packet layer instead.
namespace packet = Eigen::internal;
using Packet = packet::packet_traits<double>::type;
constexpr Index kLanes = packet::packet_traits<double>::size;

struct Pack {
  Packet value;
};

#define NCBSBL_INLINE EIGEN_ALWAYS_INLINE

NCBSBL_INLINE Pack splat(double x) { return {packet::pset1<Packet>(x)}; }
NCBSBL_INLINE Pack load(const double* from) { return {packet::ploadu<Packet>(from)}; }
NCBSBL_INLINE void store(double* to, Pack x) { packet::pstoreu(to, x.value); }
NCBSBL_INLINE Pack operator+(Pack a, Pack b) { return {packet::padd(a.value, b.value)}; }
NCBSBL_INLINE Pack operator-(Pack a, Pack b) { return {packet::psub(a.value, b.value)}; }
NCBSBL_INLINE Pack operator*(Pack a, Pack b) { return {packet::pmul(a.value, b.value)}; }
NCBSBL_INLINE Pack operator/(Pack a, Pack b) { return {packet::pdiv(a.value, b.value)}; }
NCBSBL_INLINE Pack larger(Pack a, Pack b) { return {packet::pmax(a.value, b.value)}; }
NCBSBL_INLINE Pack root(Pack a) { return {packet::psqrt(a.value)}; }
NCBSBL_INLINE double sum(Pack a) { return packet::predux(a.value); }

/// a·b + c
NCBSBL_INLINE Pack fused(Pack a, Pack b, Pack c) {
  return {packet::pmadd(a.value, b.value, c.value)};
}

struct SineCosine {
  Pack sine;
  Pack cosine;
};

/// Of an angle in turns, to a few units in the last place.
NCBSBL_INLINE SineCosine sine_cosine(Pack turns) {
  // Adding and removing this rounds to a whole number.
  const Pack shift = splat(0x1.8p52);
  const Pack quarter = (turns - ((turns + shift) - shift)) * splat(kPi / 2);
  const Pack square = quarter * quarter;
  Pack sine = splat(-1.0 / 1307674368000);
  Pack cosine = splat(1.0 / 20922789888000);
  const auto taylor = [&](double odd, double even) {
    sine = fused(sine, square, splat(odd));
    cosine = fused(cosine, square, splat(even));
  };
  taylor(1.0 / 6227020800, -1.0 / 87178291200);
  taylor(-1.0 / 39916800, 1.0 / 479001600);
  taylor(1.0 / 362880, -1.0 / 3628800);
  taylor(-1.0 / 5040, 1.0 / 40320);
  taylor(1.0 / 120, -1.0 / 720);
  taylor(-1.0 / 6, 1.0 / 24);
  taylor(1.0, -1.0 / 2);
  sine = sine * quarter;
  cosine = fused(cosine, square, splat(1));
  const Pack half_sine = (sine + sine) * cosine;
  const Pack half_cosine = (cosine - sine) * (cosine + sine);
  return {(half_sine + half_sine) * half_cosine,
          (half_cosine - half_sine) * (half_cosine + half_sine)};
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
