#pragma once

#include "common/significance.hpp"
#include "engine/model/model.hpp"
#include "engine/model/saturated.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// How far a model's cost is above that of C = R, which no model is under. `saturated` must hold
/// R's factors.
inline double nats_above_saturated(const Model& model, const WhitenedFrame& whitened,
                                   const SaturatedModel& saturated) {
  return model.summary.cost -
         whitened.snapshots / 2 * (whitened.live + saturated.log_determinant());
}

/// Whether a model's cost is further above that of C = R than chance allows. It is the test of fit
/// for crowded models, and needs twice as many snapshots as dimensions. `scratch` gets R's factors.
inline bool is_far_from_saturated(const Model& model, const WhitenedFrame& whitened,
                                  SaturatedModel& scratch) {
  const double n = whitened.live;
  if (whitened.removed != nullptr || whitened.snapshots < 2 * n || !scratch.factor(whitened)) {
    return false;
  }
  const double freedom = std::max(1.0, n * (n + 1) / 2 - 3 * static_cast<double>(model.count()));
  // Twice the difference of the costs is χ², with Bartlett's correction of L.
  const double gap = 2 * nats_above_saturated(model, whitened, scratch) / whitened.snapshots;
  const double deviance = gap * (whitened.snapshots - n / 3) / whitened.dispersion;
  return exceeds_chance(deviance / (tuning::kDevianceMargin * freedom), freedom, kInfinity);
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
