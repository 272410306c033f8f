// An arctangent with no branch. The standard one branches on the size of its argument, which a
// stream of frames leaves to chance, and a clear frame calls it three times for each source.
#pragma once

#include <algorithm>
#include <cmath>
#include <complex>

#include "common/basics.hpp"

namespace ncbsbl::detail {

/// The angle of (x, y) for x ≥ 0, to a few units in the last place. They must not both be zero.
NCBSBL_INLINE double half_plane_angle(double y, double x) {
  constexpr double kEighth = 0.41421356237309505;  // The tangents of π/8, π/16 and 3π/16.
  constexpr double kSixteenth = 0.19891236737965801;
  constexpr double kThreeSixteenths = 0.66817863791929892;
  const double low = std::min(std::abs(y), x);
  const double high = std::max(std::abs(y), x);
  // Turns (high, low) back by the nearest multiple of π/8, after which Taylor's series is short.
  const double once = 0.5 + std::copysign(0.5, low - kSixteenth * high);
  const double twice = 0.5 + std::copysign(0.5, low - kThreeSixteenths * high);
  const double back = (once - twice) * kEighth + twice;
  const double t = (low - back * high) / (high + back * low);
  const double t2 = t * t;
  const double t4 = t2 * t2;
  const double t8 = t4 * t4;
  const double series = (t2 * (-1.0 / 3) + t4 * (1.0 / 5 - t2 * (1.0 / 7))) +
                        t8 * ((1.0 / 9 - t2 * (1.0 / 11)) + t4 * (1.0 / 13 - t2 * (1.0 / 15))) +
                        t8 * t8 * ((1.0 / 17 - t2 * (1.0 / 19)) + t4 * (1.0 / 21));
  const double angle = ((once + twice) * (kPi / 8) + t) + t * series;
  const double side = std::copysign(1.0, x - std::abs(y));
  return std::copysign((1 - side) * (kPi / 4) + side * angle, y);
}

/// Of a block's axis, whose real part is never negative.
NCBSBL_INLINE double phase_of(std::complex<double> axis) {
  return half_plane_angle(-axis.imag(), std::abs(axis.real()));
}

}  // namespace ncbsbl::detail
