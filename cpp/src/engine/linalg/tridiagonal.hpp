#pragma once

#include <array>

#include "engine/linalg/matrix.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A symmetric tridiagonal matrix with positive entries beside its diagonal, as Lanczos's method
/// gives.
template <Index Most>
struct Tridiagonal {
  using Values = std::array<double, Most>;

  Index size = 0;
  Values diagonal{};
  Values before{};  ///< Entry (i, i - 1).

  /// Returns the largest eigenvalue, and writes its vector at any scale. This is Noda's inverse
  /// iteration, whose shift falls to the eigenvalue from above, quadratically.
  double principal(Values& x) const {
    constexpr int kMostSteps = 40;  // It takes under ten, unless the largest two nearly tie.
    double shift = -kInfinity;
    double scale = 0;
    for (Index i = 0; i < size; ++i) {
      const double beside = before[i] + (i + 1 < size ? before[i + 1] : 0);
      shift = std::max(shift, diagonal[i] + beside);
      scale = std::max(scale, std::abs(diagonal[i]) + beside);
      x[i] = 1;
    }
    // The margin keeps the shifted matrix definite under rounding.
    const double margin = 16 * kEpsilon * scale;
    for (int step = 0; step < kMostSteps && size > 1; ++step) {
      const Values y = solve(shift + margin, x);
      double least = kInfinity;
      for (Index i = 0; i < size; ++i) least = std::min(least, x[i] / y[i]);
      for (Index i = 0; i < size; ++i) x[i] = least * y[i];
      shift += margin - least;
      if (!(least > 4 * margin)) break;
    }
    return shift;
  }

 private:
  /// (shift·I - T)⁻¹ x
  [[nodiscard]] Values solve(double shift, Values x) const {
    Values inverse_pivots{1 / (shift - diagonal[0])};
    for (Index i = 1; i < size; ++i) {
      const double factor = before[i] * inverse_pivots[i - 1];
      inverse_pivots[i] = 1 / (shift - diagonal[i] - factor * before[i]);
      x[i] += factor * x[i - 1];
    }
    x[size - 1] *= inverse_pivots[size - 1];
    for (Index i = size - 2; i >= 0; --i)
      x[i] = (x[i] + before[i + 1] * x[i + 1]) * inverse_pivots[i];
    return x;
  }
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
