#include "plan/path_plan.hpp"

#include <algorithm>

#include "common/tuning/paths.hpp"

namespace ncbsbl::detail {

PathPlan::PathPlan(const Array& array, const Options& options, const Manifold& manifold,
                   const Region& region, const Background* background, double most_bytes)
    : cosines(manifold),
      errors(array, manifold),
      whitener(background == nullptr ? std::vector<std::complex<double>>{}
                                     : background->circular_whitener),
      beams(manifold, region,
            options.method == Method::paper ? std::nullopt : options.grid_step_deg, whitener,
            cosines.scale, most_bytes),
      bounces(BounceTable::make(array, manifold, beams)) {
  const Index testable = 2 * manifold.sensors / (manifold.coordinates + 2);
  const std::size_t named = options.n_sources.value_or(options.max_sources.value_or(0));
  const Index inside = static_cast<Index>(std::min<std::size_t>(named, testable));
  const Index room = options.n_sources ? testable : tuning::kMostSourcesFound;
  most_paths =
      std::min({testable, room, named == 0 ? tuning::kMostPaths : inside + tuning::kMostHidden});
  most_paths = std::max<Index>(most_paths, 1);
  if (manifold.elevation_levers.empty() || manifold.sensors < 4) return;
  lifted = std::make_unique<Manifold>(array, Interval{-90, 90}, options.distance);
  lifted_cosines = std::make_unique<CosineTerms>(*lifted);
}

}  // namespace ncbsbl::detail
