#include "geometry/lattice.hpp"

#include <algorithm>

#include "common/tuning.hpp"

namespace ncbsbl::detail {

Lattice::Lattice(const Manifold& manifold, const Region& region) {
  if (manifold.chart != Chart::line || manifold.is_near() || !manifold.coupling.empty() ||
      !manifold.elevation_levers.empty())
    return;
  const auto before = [](Vec3 a, Vec3 b) { return a.x < b.x; };
  const auto [low, high] =
      std::minmax_element(manifold.positions.begin(), manifold.positions.end(), before);
  const double span = high->x - low->x;
  const auto sensors = static_cast<double>(manifold.sensors);
  const double steps = manifold.uniform ? sensors - 1 : std::round(span * region.period());
  if (steps < 1 || steps > tuning::kMostSitesPerSensor * sensors) return;
  first = low->x;
  pitch = span / steps;
  weights.resize(static_cast<std::size_t>(steps) + 1);
  for (Index m = 0; m < manifold.sensors; ++m) {
    const double place = (manifold.positions[m].x - first) / pitch;
    if (std::abs(place - std::round(place)) + std::abs(manifold.offsets[m]) >
        tuning::kExactMismatch)
      return;
    site_of.push_back(std::lround(place));
    weights[site_of.back()] += 1;
  }
  sites = static_cast<Index>(weights.size());
  for (bins = tuning::kLeastBins; static_cast<double>(bins) < tuning::kBinsPerSite * (steps + 1);)
    bins *= 2;
}

}  // namespace ncbsbl::detail
