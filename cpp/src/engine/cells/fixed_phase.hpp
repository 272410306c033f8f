#pragma once

#include "engine/model/phases.hpp"
#include "engine/paths/signature.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A fitted path, once its phase at the origin is known: its errors are normal, so this is their
/// mean and covariance on the condition that the phase has that value.
inline Path with_phase(Path path, double phase_rad, const Plan& plan) {
  const int angle = plan.manifold.coordinates;
  const auto covariance = [&](int i, int j) -> float& {
    return path.covariance[Path::entry(std::max(i, j), std::min(i, j))];
  };
  const auto known_axis = [&](const Bearing& at) { return axis_of_phase(phase_rad, at.turns); };
  const Bearing bearing = plan.region.bearing(path.point, tuning::kExactDeviation);
  // The miss is the angle from the known axis to the amplitude.
  const Vec2 axis = known_axis(bearing);
  const Vec2 relative = turned(path.amplitude, {axis.x, -axis.y});
  const double miss = std::remainder(std::atan2(relative.y, relative.x), kPi);
  const auto slope = [&](int i) { return i == angle ? 1 : -kTurn * bearing.turns_slope[i]; };
  std::array<double, Path::kParameters> shared{};
  double variance = 0;
  for (int i = 0; i <= angle; ++i) {
    for (int j = 0; j <= angle; ++j) shared[i] += covariance(i, j) * slope(j);
    variance += slope(i) * shared[i];
  }
  if (!(variance > 0 && variance < kInfinity)) return path;
  Step step{};
  for (int i = 0; i <= angle; ++i) {
    if (i < angle) step[i] = -miss * shared[i] / variance;
    for (int j = 0; j <= i; ++j)
      covariance(i, j) -= static_cast<float>(shared[i] * shared[j] / variance);
  }
  path.point = plan.manifold.moved(path.point, step);
  const Vec2 moved = known_axis(plan.region.bearing(path.point, tuning::kExactDeviation));
  const double size = std::copysign(std::hypot(relative.x, relative.y), relative.x);
  path.amplitude = {size * moved.x, size * moved.y};
  return path;
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
