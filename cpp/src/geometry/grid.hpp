#pragma once

#include <optional>
#include <vector>

#include "common/basics.hpp"
#include "geometry/manifold.hpp"
#include "geometry/region.hpp"

namespace ncbsbl::detail {

/// The points at which a search tries blocks.
struct Grid {
  std::vector<Point> points;
  /// Between neighbours, in direction cosines (refined) or in degrees (paper).
  double step = 0;
  /// Whether the last point of a one-dimensional grid neighbours the first.
  bool wraps = false;
  /// Whether the responses in reverse order are the conjugates of the responses.
  bool symmetric = false;

  // The refined method's: whether each point's cell touches the region, and the size of the region
  // and of the whole grid in radians of RMS phase, which sets the false alarms.
  std::vector<char> inside;
  double inside_extent = 0;
  double whole_extent = 0;
  double depth = 0;  ///< The same size, of the distances searched.

  // The paper's: each point's azimuth and `Bearing::turns`.
  std::vector<double> azimuths_deg;
  std::vector<double> turns;
};

/// A coarse grid on every direction, in the region or not: sources outside must be modelled too.
/// Throws, before it allocates, if that needs more than `most_points`.
Grid scan_grid(const Manifold& manifold, const Region& region, std::optional<double> step_deg,
               double most_points);

/// The paper's grid: even steps in azimuth across the sector.
Grid paper_grid(const Region& region, double step_deg, double most_points);

}  // namespace ncbsbl::detail
