#pragma once

#include <vector>

#include "geometry/region.hpp"

namespace ncbsbl::detail {

/// A line whose sensors lie on evenly spaced sites, with gaps or overlaps too. An FFT scans it.
struct Lattice {
  /// It has no sites unless the array is such a line, far from its sources, and not very sparse.
  Lattice(const Manifold& manifold, const Region& region);

  Index sites = 0;
  Index bins = 0;               ///< Of the FFT: a power of two.
  double first = 0;             ///< The position of site 0, in turns for a unit of the chart.
  double pitch = 0;             ///< Likewise, from each site to the next.
  std::vector<Index> site_of;   ///< For each sensor.
  std::vector<double> weights;  ///< The sensors at each site.
};

}  // namespace ncbsbl::detail
