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
    const auto& c = path.covariance;
    double sum = slope[0] * slope[0] * c[0];
    for (int i = 1; i < angle + (turning == 0 ? 0 : 1); ++i) {
      const double own = i == angle ? turning : slope[i];
      for (int j = 0; j < i; ++j) sum += 2 * own * slope[j] * c[Path::entry(i, j)];
      sum += own * own * c[Path::entry(i, i)];
    }
    return sum > 0 ? std::sqrt(variance * sum) : 0;
  };
  const Vec2 s = path.amplitude;
  const double power = norm2(s);
  const double size = power > 1e-300 && power < 1e300 ? std::sqrt(power) : std::hypot(s.x, s.y);
  const Vec2 fitted_axis = size > 0 ? Vec2{s.x / size, s.y / size} : Vec2{1, 0};
  const double in_cosines = std::sqrt(variance * path.covariance[0]);
  const Bearing bearing = plan.region.bearing(path.point, in_cosines < 1 ? in_cosines : 1);
  block = kBlank<Block>;
  block.doa_deg = bearing.azimuth_deg;
  block.elevation_deg = bearing.elevation_deg;
  block.doa_std_deg = deviation(bearing.azimuth_slope);
  if (manifold.angles == 2) block.elevation_std_deg = deviation(bearing.elevation_slope);
  block.distance = manifold.distance(path.point);
  if (manifold.searches_distance()) {
    Step curvature{};
    curvature[manifold.angles] = manifold.curvature_unit;
    block.distance_std = deviation(curvature) * block.distance * block.distance;
  }
  const Vec2 axis = turned(fitted_axis, phasor(-bearing.turns));
  block.complex_amplitude = {size * axis.x, size * axis.y};
  block.major_power = power;
  block.axis = size > 0 ? signed_axis(axis) : 1;
  block.noncircular = true;
  block.phase_std_rad = kTurn * deviation(bearing.turns_slope, -1 / kTurn);
  return bearing.ambiguous;
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
