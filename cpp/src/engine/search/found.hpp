#pragma once

#include <array>

#include "engine/linalg/matrix.hpp"
#include "engine/linalg/two_by_two.hpp"
#include "geometry/manifold.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A steady source of rank one, on a curve.
struct PlainSource {
  Point point;
  Ellipse prior;      ///< Its minor power is what was measured, and is not in the model.
  Sym2 variance;      ///< Of its place in direction cosines, and of the angle of its axis.
  double energy = 0;  ///< Of its steering vector.
};

/// What a fast path finds. Such a path settles the frames that are clear, and hands the rest over.
struct Found {
  static constexpr Index kMost = 4;

  std::array<PlainSource, kMost> sources;
  Index count = 0;
  double noise = 0;  ///< In one real dimension.
  double unit = 1;   ///< The caller's power that 1 stands for.
  double snapshots = 1;
  /// Its first columns are F: the sources' steering vectors, turned to their axes.
  const Matrix* basis = nullptr;
  std::array<std::array<double, kMost>, kMost> sigma{};  ///< The posterior mean is Σ Fᵀy.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
