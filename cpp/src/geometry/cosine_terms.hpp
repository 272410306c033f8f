#pragma once

#include <memory>
#include <type_traits>

#include "geometry/manifold.hpp"

namespace ncbsbl::detail {

/// As many as the widest register holds.
constexpr Index kStencilTerms = 16;

/// Complex values in a column of one for each channel, padded to whole registers.
constexpr Index column_size(Index sensors) { return round_up(sensors, kStencilTerms / 2); }

template <class Real>
struct TableTerms {
  std::unique_ptr<Memory> memory;
  /// Scaled, as `column_size` (re, im) pairs each, and enough of them for a whole stencil.
  Real* rows = nullptr;
  /// In azimuth and in elevation, for each first knot: how far each knot of its stencil is from it,
  /// and then their `Knots::scale`.
  std::array<Real*, 2> stencils{};
};

/// What fits in vector lanes need of a manifold, beside the manifold itself.
struct CosineTerms {
  explicit CosineTerms(const Manifold& of);

  const Manifold& manifold;
  /// The RMS change of phase, in radians, for a unit of each coordinate.
  Step sharpness{};
  /// The ends of each coordinate that has any: a table's angles, and the curvature.
  Step low{-kInfinity, -kInfinity, -kInfinity};
  Step high{kInfinity, kInfinity, kInfinity};
  /// The channels come in runs of this many, each a shifted copy of the first. So a response is a
  /// Kronecker product, which needs few sines.
  Index run = 0;
  /// The RMS error of a phase that is worked out in floats, in radians.
  double single_rounding = 0;

  /// What brings a table's entries to about 1, so that floats can hold them.
  double scale = 1;
  TableTerms<float> single_table;
  TableTerms<double> double_table;

  template <class Real>
  [[nodiscard]] const TableTerms<Real>& table() const {
    if constexpr (std::is_same_v<Real, float>) {
      return single_table;
    } else {
      return double_table;
    }
  }
};

}  // namespace ncbsbl::detail
