// A vector sine and cosine. Eigen 3.4 has none for doubles; bench/kernels.cpp times the two.
#pragma once

#include <array>

#include "engine/linalg/pack.hpp"
#include "engine/linalg/two_by_two.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

struct SineCosine {
  Pack sine;
  Pack cosine;
};

/// Of angles in turns, to a few units in the last place: Taylor's series of a quarter of the angle,
/// which is within ±π/4, and then the double-angle formulas twice.
NCBSBL_INLINE SineCosine sine_cosine(Pack turns) {
  // Adding and removing this rounds to a whole number.
  const Pack shift = splat(0x1.8p52);
  const Pack quarter = (turns - ((turns + shift) - shift)) * splat(kPi / 2);
  const Pack square = quarter * quarter;
  const Pack fourth = square * square;
  const Pack eighth = fourth * fourth;
  // Estrin's scheme, whose products do not wait for each other as Horner's do.
  const auto series = [&](const std::array<double, 8>& c) {
    const auto pair = [&](int i) { return fused(square, splat(c[i + 1]), splat(c[i])); };
    return fused(eighth, fused(fourth, pair(6), pair(4)), fused(fourth, pair(2), pair(0)));
  };
  const Pack sine = quarter * series({1, -1.0 / 6, 1.0 / 120, -1.0 / 5040, 1.0 / 362880,
                                      -1.0 / 39916800, 1.0 / 6227020800, -1.0 / 1307674368000});
  const Pack cosine = fused(square,
                            series({-1.0 / 2, 1.0 / 24, -1.0 / 720, 1.0 / 40320, -1.0 / 3628800,
                                    1.0 / 479001600, -1.0 / 87178291200, 1.0 / 20922789888000}),
                            splat(1));
  const Pack half_sine = (sine + sine) * cosine;
  const Pack half_cosine = (cosine - sine) * (cosine + sine);
  return {(half_sine + half_sine) * half_cosine,
          (half_cosine - half_sine) * (half_cosine + half_sine)};
}

/// exp(j 2π turns)
NCBSBL_NOINLINE inline Vec2 phasor(double turns) {
  const auto [sine, cosine] = sine_cosine(splat(turns));
  return {cosine[0], sine[0]};
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
