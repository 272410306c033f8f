#pragma once

#include "engine/judge/misfit.hpp"
#include "engine/model/scoring.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Where a source is, and how well that is known.
struct ErrorBars {
  Bearing bearing;
  double azimuth_deg = 0;
  double elevation_deg = 0;
  double phase_rad = kNaN;  ///< NaN if the source has no phase.
  bool has_phase = false;
};

/// Of component k, from the inverse of the information matrix that `Scoring::conclude` left.
inline ErrorBars error_bars(const Model& model, Index k, const Posterior& p, const Scoring& scoring,
                            const Misfit& misfit, const Region& region) {
  const Component& c = model[k];
  const double snapshots = p.evidence().snapshots;
  // Array error is the same in every snapshot, so it does not average away as noise does. The
  // factor 2 allows for all of it being in phase, which is the part that moves a direction.
  const double error_energy = misfit.share() * c.power() * p.energy(k);
  const double spread = std::max(1.0, misfit.freedom / static_cast<double>(p.active()));
  const double inflation = 1 + 2 * snapshots * error_energy / (spread * p.noise());
  const auto deviation = [&](const Step& slope, double turning) {
    return std::sqrt(inflation * scoring.variance(model, k, slope, turning));
  };

  ErrorBars bars;
  const double on_chart = deviation({1}, 0);
  bars.bearing = region.bearing(c.point, std::min(on_chart, 1.0));
  if (p.coordinates() == 1) {
    bars.azimuth_deg = std::abs(bars.bearing.azimuth_slope[0]) * on_chart;
  } else {
    bars.azimuth_deg = deviation(bars.bearing.azimuth_slope, 0);
    bars.elevation_deg = deviation(bars.bearing.elevation_slope, 0);
  }
  bars.has_phase =
      !c.rank_two() || has_phase(p.level(p.columns(k).u), p.level(p.columns(k).v), snapshots);
  Step phase_slope = bars.bearing.turns_slope;
  for (double& slope : phase_slope) slope *= kTurn;
  if (bars.has_phase) bars.phase_rad = deviation(phase_slope, -1);
  return bars;
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
