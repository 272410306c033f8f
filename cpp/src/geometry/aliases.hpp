#pragma once

#include <vector>

#include "common/basics.hpp"
#include "geometry/manifold.hpp"

namespace ncbsbl::detail {

/// Grating lobes: the shifts of the direction cosines that leave the response the same, or all but
/// the same.
struct Aliases {
  std::vector<Vec3> shifts;  ///< Shortest first, with both signs.
  double period = 0;         ///< Of a line whose response repeats exactly; else zero.
};

Aliases find_aliases(const Manifold& manifold);

}  // namespace ncbsbl::detail
