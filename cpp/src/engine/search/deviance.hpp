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

/// The test of fit for crowded models: a mean square that is 1 for the true model, and its degrees
/// of freedom.
struct Deviance {
  double ratio = 1;
  double freedom = 1;

  [[nodiscard]] bool is_significant() const {
    return exceeds_chance(ratio / tuning::kDevianceMargin, freedom, kInfinity);
  }
};

/// It needs twice as many snapshots as dimensions, and else passes. `scratch` gets R's factors.
inline Deviance deviance_of(const Model& model, const WhitenedFrame& whitened,
                            SaturatedModel& scratch) {
  const double n = whitened.live;
  if (whitened.removed != nullptr || whitened.snapshots < 2 * n || !scratch.factor(whitened))
    return {};
  const double freedom = std::max(1.0, n * (n + 1) / 2 - 3 * static_cast<double>(model.count()));
  // Twice the difference of the costs is χ², with Bartlett's correction of L.
  const double gap = 2 * nats_above_saturated(model, whitened, scratch) / whitened.snapshots;
  return {gap * (whitened.snapshots - n / 3) / (whitened.dispersion * freedom), freedom};
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
