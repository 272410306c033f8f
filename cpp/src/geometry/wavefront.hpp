// The near field: how a spherical wave departs from a plane one.
#pragma once

#include <cmath>

namespace ncbsbl::detail {

/// For a source at the distance 1/κ in the direction u, and an antenna at p: the phase that is
/// added to the plane wave's p·u, in turns, and its slopes. All are smooth through κ = 0.
template <class Value>
struct Wavefront {
  Value turns;
  Value by_along;      ///< By p·u.
  Value by_curvature;  ///< By κ.
};

/// `along` is p·u, and `square` is |p|². The phase is 1/κ - |u/κ - p|, without its cancellation.
template <class Value, class Curvature>
Wavefront<Value> wavefront(const Value& along, const Value& square,
                           const Curvature& inverse_distance) {
  using std::abs;
  using std::sqrt;
  const Value level = 1.0 - inverse_distance * along;
  const Value across = square - along * along;
  // A fit can go past the visible directions, where the root must stay real.
  const Value path = sqrt(abs(level * level + (inverse_distance * inverse_distance) * across));
  const Value sag = -across / (level + path);
  return {inverse_distance * sag, 1.0 / path - 1.0, sag / path};
}

}  // namespace ncbsbl::detail
