#pragma once

#include "engine/noise/receiver.hpp"
#include "engine/search/clear_fit.hpp"
#include "engine/search/refined.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The fast path for a frame of a few strong, separate, non-circular sources on a curve. It starts
/// where the refined search does, minimises the same cost, and makes the same tests, but gives up
/// wherever that search would try anything more.
class ClearFrames {
 public:
  ClearFrames(const Plan& plan, RefinedSearch& search, Receiver& receiver)
      : plan_(plan),
        scan_(search.scan()),
        penalties_(search.penalties()),
        lobes_(search.lobes()),
        crowd_(search.crowd()),
        receiver_(receiver),
        work_(plan.manifold),
        seeds_(ClearWorkspace::kMost) {}

  static bool suits(const Plan& plan) {
    return !plan.paper && !plan.background && plan.manifold.coordinates == 1 &&
           plan.manifold.elevation_levers.empty() && plan.asked <= ClearWorkspace::kMost &&
           plan.options.phase_rad.empty() && plan.options.modulation == Modulation::unknown;
  }

  /// Null if the frame is not clear. `z` is null for a covariance. `scratch` is as large as R.
  const Found* run(const WhitenedFrame& whitened, const Input* z, const View& scratch) {
    converged_ = false;
    if (whitened.snapshots < tuning::kBriefSnapshots || whitened.whitener->changes_steering())
      return nullptr;
    penalties_.update(whitened);
    scan_.start(whitened, scratch);
    seeds_.clear(1);
    const Index most = std::min({Index{ClearWorkspace::kMost}, Index{plan_.most_moves} - 1,
                                 static_cast<Index>(whitened.live / 4)});
    const double noise = whitened.given_noise > 0 ? whitened.given_noise : 1;
    if (!scan_.add_tall_peaks(whitened, noise, seeds_, most, least_gain()) ||
        seeds_.rank() > seeds_.count() || (plan_.asked > 0 && seeds_.count() != plan_.asked) ||
        (plan_.most_found > 0 && seeds_.count() > plan_.most_found)) {
      return nullptr;
    }
    found_.count = seeds_.count();
    found_.unit = whitened.unit;
    found_.snapshots = whitened.snapshots;
    for (Index k = 0; k < found_.count; ++k)
      found_.sources[k] = {seeds_[k].point, seeds_[k].prior, {}};
    return settles<1>(whitened, z) ? &found_ : nullptr;
  }

  /// The last run's fit, if that converged, whether or not the frame was clear.
  [[nodiscard]] const Found* fit() const { return converged_ ? &found_ : nullptr; }

 private:
  [[nodiscard]] double least_gain() const {
    return tuning::kDoubtfulPenalties * penalties_.inside();
  }

  template <int K>
  bool settles(const WhitenedFrame& whitened, const Input* z) {
    if constexpr (K < ClearWorkspace::kMost) {
      if (found_.count > K) return settles<K + 1>(whitened, z);
    }
    ClearFit<K> fit(work_, whitened, found_);
    converged_ = fit.converge(plan_.options.tolerance);
    if (!converged_) return false;
    fit.conclude(variance_factor(whitened, K, 2 * Index{K}));
    if (!are_inside() || !fit.are_distinct(least_gain(), plan_.options.array_error) ||
        !fit.measure_minors() || fit.misfits()) {
      return false;
    }
    const Fitted fitted = fit.fitted();
    return !has_other_lobes(fitted) && !may_hold_more(fitted) &&
           !crowd_.finds_one(fitted, penalties_.inside()) && receiver_.is_sound(z, fitted, K);
  }

  [[nodiscard]] bool are_inside() const {
    for (Index k = 0; k < found_.count; ++k) {
      if (plan_.region.distance(found_.sources[k].point) > 0) return false;
    }
    return true;
  }

  bool has_other_lobes(const Fitted& fit) {
    for (Index k = 0; k < found_.count; ++k) {
      if (lobes_.find(*fit.whitened, found_.sources[k].point, fit.f.middleCols(k, 1)) > 0)
        return true;
    }
    return false;
  }

  bool may_hold_more(const Fitted& fit) {
    const bool counted = plan_.asked == 0;
    const double needed = penalties_.inside() + (counted ? 0 : tuning::kClearly);
    return scan_.shows_more(fit, tuning::kSurePrediction * needed, penalties_.outside(),
                            counted ? tuning::kHidingShare * fit.freedom : kInfinity);
  }

  const Plan& plan_;
  Scan& scan_;
  Penalties& penalties_;
  Lobes& lobes_;
  CrowdTest& crowd_;
  Receiver& receiver_;
  ClearWorkspace work_;
  Model seeds_;
  Found found_;
  bool converged_ = false;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
