#pragma once

#include "engine/search/elevation.hpp"
#include "engine/search/workbench.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Puts an answer to the test of elevation. Several sources at the wrong elevation can mimic one at
/// the right one, so where they may be doing that, the strongest direction is also tested alone.
class ElevationCheck {
 public:
  ElevationCheck(const Plan& plan, Scan& scan, Watch& watch)
      : test_(plan), bench_(plan, scan, watch), lone_(1) {}

  /// The answer is the search's last, for this whitened frame.
  bool finds_another(const Answer& answer, const WhitenedFrame& whitened) {
    const Model& model = *answer.model;
    if (test_.finds_another(model, *answer.posterior, answer.fits)) return true;
    if (model.count() == 1 || !may_mimic(answer, whitened)) return false;
    bench_.look_at(whitened);
    lone_.clear(1);
    bench_.posterior.evaluate(lone_, true);
    const Proposal best = bench_.propose();
    if (!(best.eigenvalue > 1)) return false;
    lone_.add(best.component);
    bench_.scoring.fit(lone_, tuning::kTie, tuning::kMostSettlingSteps);
    return lone_.summary.cost < kInfinity && test_.finds_another(lone_, bench_.posterior, false);
  }

 private:
  static bool may_mimic(const Answer& answer, const WhitenedFrame& whitened) {
    return !answer.fits || whitened.snapshots < tuning::kBriefSnapshots ||
           most_shared_power(*answer.model, *answer.posterior) > 0;
  }

  ElevationTest test_;
  Workbench bench_;
  Model lone_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
