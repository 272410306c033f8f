#pragma once

#include "engine/search/answer.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Where component k is, and how well that is known, from the inverse of the information matrix
/// that `Scoring::conclude` left.
class ErrorBars {
 public:
  /// `power` is that of the strongest path with its waveform, whose array error it suffers.
  ErrorBars(const Answer& answer, Index k, double power, const Region& region)
      : model_(*answer.model), k_(k), scoring_(*answer.scoring) {
    const Posterior& p = *answer.posterior;
    inflation_ = answer.variance_factor + answer.misfit.inflation(p, k, power);
    const double projected = deviation({1});
    bearing = region.bearing(model_[k].point, std::min(projected, 1.0));
    if (p.coordinates() == 1) {
      azimuth_deg = std::abs(bearing.azimuth_slope[0]) * projected;
    } else {
      azimuth_deg = deviation(bearing.azimuth_slope);
      elevation_deg = deviation(bearing.elevation_slope);
    }
  }

  Bearing bearing;
  double azimuth_deg = 0;
  double elevation_deg = 0;

  /// Of the phase at the origin, so many snapshots after the middle of the frame.
  [[nodiscard]] double phase_rad(double time = 0) const {
    return deviation(phase_slope(), -1, -kTurn * time);
  }

  /// What the direction's error adds to a phase that is moved from the centre to the origin.
  [[nodiscard]] double reference_variance() const {
    return inflation_ * scoring_.variance(model_, k_, phase_slope(), 0);
  }

  /// Of the curvature, which is this coordinate.
  [[nodiscard]] double curvature(int coordinate) const {
    Step slope{};
    slope[coordinate] = 1;
    return deviation(slope);
  }

  /// Of a fitted carrier's rate, which array error does not touch.
  [[nodiscard]] double rate() const { return std::sqrt(scoring_.variance(model_, k_, {}, 0, 1)); }

 private:
  [[nodiscard]] Step phase_slope() const {
    Step slope = bearing.turns_slope;
    for (double& part : slope) part *= kTurn;
    return slope;
  }

  [[nodiscard]] double deviation(const Step& slope, double turning = 0, double timing = 0) const {
    const double variance = scoring_.variance(model_, k_, slope, turning, timing);
    return variance == 0 ? 0 : std::sqrt(inflation_ * variance);
  }

  const Model& model_;
  Index k_;
  const Scoring& scoring_;
  double inflation_ = 1;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
