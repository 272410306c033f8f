// A vector sine and cosine. Eigen 3.4 has none for doubles; bench/kernels.cpp times the two.
#pragma once

#include <array>

#include "engine/linalg/pack.hpp"
#include "engine/linalg/two_by_two.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The coefficient of xⁿ in the series of cos πx or sin πx.
constexpr double taylor_term(int n) {
  double term = 1;
  for (int i = 1; i <= n; ++i) term *= (i % 2 == 0 ? -kPi : kPi) / i;
  return term;
}

/// The sum of `taylor_term(First + 2 i)` yⁱ over `Count` terms, given y, y², y⁴ and y⁸. This is
/// Estrin's scheme, whose products do not wait for each other as Horner's do.
template <int First, int Count, int Level = 3, class W>
NCBSBL_INLINE W taylor_sum(const std::array<W, 4>& powers) {
  if constexpr (Count == 1) {
    constexpr double kTerm = taylor_term(First);
    return kTerm;
  } else if constexpr (constexpr int kLow = 1U << unsigned{Level}; Count <= kLow) {
    return taylor_sum<First, Count, Level - 1>(powers);
  } else {
    return fused(powers[Level], taylor_sum<First + 2 * kLow, Count - kLow>(powers),
                 taylor_sum<First, kLow>(powers));
  }
}

/// exp(j 2π turns), to a few units in the last place: Taylor's series of half the angle, which is
/// within ±π/2, and then the double-angle formulas.
template <class Real>
NCBSBL_INLINE WideComplex<Real> phasors(Wide<Real> turns) {
  using W = Wide<Real>;
  constexpr bool kSingle = std::is_same_v<Real, float>;
  constexpr int kTerms = kSingle ? 6 : 10;
  const W shift = kSingle ? 0x1.8p23 : 0x1.8p52;  // Adding and removing this rounds to whole turns.
  const W x = turns - ((turns + shift) - shift);
  std::array<W, 4> powers = {square(x)};
  NCBSBL_UNROLL
  for (int i = 1; i < 4; ++i) powers[i] = square(powers[i - 1]);
  const W cosine = taylor_sum<0, kTerms + 1>(powers);
  const W sine = x * taylor_sum<1, kTerms>(powers);
  return {(cosine - sine) * (cosine + sine), (sine + sine) * cosine};
}

/// The same of one angle.
NCBSBL_NOINLINE inline Vec2 phasor(double turns) {
  const auto [cosine, sine] = phasors(splat(turns));
  return {cosine[0], sine[0]};
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
