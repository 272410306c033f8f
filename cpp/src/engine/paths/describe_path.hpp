#pragma once

#include "engine/linalg/sine.hpp"
#include "engine/paths/signature.hpp"
#include "ncbsbl/result.hpp"
#include "plan/plan.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Writes a path in the caller's terms, as a block of rank one. `variance` is that of its `Paths`.
/// Returns whether an alias of it may be the source.
inline bool describe_path(Block& block, const Path& path, double variance, const Plan& plan) {
  const Manifold& manifold = plan.manifold;
  const int angle = manifold.coordinates;
  // Of Σ slope·coordinate + turning·(the amplitude's angle).
  const auto deviation = [&](const Step& slope, double turning = 0) {
    double sum = 0;
    for (int i = 0; i <= angle; ++i) {
      const double own = i == angle ? turning : slope[i];
      for (int j = 0; j < i; ++j) sum += 2 * own * slope[j] * path.covariance[Path::entry(i, j)];
      sum += own * own * path.covariance[Path::entry(i, i)];
    }
    return sum > 0 ? std::sqrt(variance * sum) : 0;
  };
  const Bearing bearing = plan.region.bearing(path.point, std::min(deviation({1}), 1.0));
  block = {};
  block.doa_deg = bearing.azimuth_deg;
  block.elevation_deg = bearing.elevation_deg;
  block.doa_std_deg = deviation(bearing.azimuth_slope);
  if (manifold.angles == 2) block.elevation_std_deg = deviation(bearing.elevation_slope);
  block.distance = manifold.distance(path.point);
  if (manifold.searches_distance()) {
    Step bend{};
    bend[manifold.angles] = manifold.curvature_unit;
    block.distance_std = deviation(bend) * block.distance * block.distance;
  }
  const Vec2 s = turned(path.amplitude, phasor(-bearing.turns));
  const double size = std::max({std::abs(s.x), std::abs(s.y), 1e-300});
  block.complex_amplitude = {s.x, s.y};
  block.major_power = norm2(s);
  block.axis = signed_axis(unit({s.x / size + 1e-100, s.y / size}));
  block.noncircular = true;
  block.phase_std_rad = kTurn * deviation(bearing.turns_slope, -1 / kTurn);
  return bearing.ambiguous;
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
