#pragma once

#include <optional>

#include "engine/search/carrier_descent.hpp"
#include "engine/search/carrier_starts.hpp"
#include "engine/search/refined.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Refits sources that looked circular as non-circular ones whose carriers are off the receiver's.
class CarrierSearch {
 public:
  CarrierSearch(Workbench& bench, RefinedSearch& search, Tiles& tiles, Watch& watch)
      : bench_(bench),
        search_(search),
        starts_(bench, tiles),
        descent_(bench, tiles, watch),
        start_(bench.capacity),
        trial_(bench.capacity) {
    const Plan& plan = bench.plan;
    if (plan.manifold.sensors <= tuning::kMostTurnedSensors) turned_.emplace(plan, tiles, watch);
  }

  struct Outcome {
    bool better = false;    ///< The model should replace the answer.
    bool searched = false;  ///< The refined search was used, so the answer is gone.
  };

  /// `scratch` is as large as the covariance.
  Outcome run(const Answer& plain, const Frame& frame, Model& best, const View& scratch) {
    starts_.look_at(frame, plain);
    start_.copy(*plain.model);
    if (!starts_.find(start_)) return {};
    frame_ = frame;
    best.clear(1);
    best.summary.score = plain.score;
    best.summary.inside = plain.inside;
    const double shared_rate = starts_.shared_rate();
    const bool saturated = starts_.is_saturated(start_);
    // A line for each source; then, where the fit cannot be trusted, nothing but the lines.
    descend(best, true, saturated);
    if (saturated) descend(best, false, true);
    // One line for several sources.
    const bool searched = may_share_a_line(best, saturated) && turned_;
    if (searched && search_turned_back(*turned_, shared_rate, scratch)) {
      starts_.find(start_, shared_rate);
      descend(best, true, false);
    }
    return {best.count() > 0, searched};
  }

  /// Carriers that are not fitted. It moves the posterior.
  const LineTest::Match* measure(const Answer& answer, const Frame& frame) {
    starts_.look_at(frame, answer);
    return starts_.measure(*answer.model);
  }

  [[nodiscard]] CarrierDescent& descent() { return descent_; }

 private:
  /// The frame with a carrier taken off.
  struct Turned {
    Turned(const Plan& plan, Tiles& tiles, Watch& watch)
        : moments(plan, tiles, watch), covariance(plan.manifold.sensors, 2 * plan.most_sources) {}
    Moments moments;
    Covariance covariance;
  };

  void descend(Model& best, bool keep_rest, bool incomplete) {
    starts_.write(start_, trial_, keep_rest);
    if (!descent_.run(trial_, frame_, starts_.snapshots(), incomplete)) return;
    const Index wanted = bench_.evidence().given_count;
    const auto shortfall = [&](const Model& m) {
      return wanted > 0 ? std::abs(wanted - m.summary.inside) : 0;
    };
    if (is_better({shortfall(trial_), Flaw::none, true, trial_.summary.score},
                  {shortfall(best), Flaw::none, true, best.summary.score})) {
      best.copy(trial_);
    }
  }

  /// Such sources leave a block of rank two at or beside the line's.
  [[nodiscard]] bool may_share_a_line(const Model& model, bool saturated) const {
    for (Index k = 0; k < model.count(); ++k) {
      for (Index l = 0; l < model.count() && model[k].rank_two(); ++l) {
        const double gap = bench_.plan.manifold.separation(model[k].point, model[l].point);
        if (model[l].turns && (saturated || gap < tuning::kMergeReach)) return true;
      }
    }
    return model.count() == 0;
  }

  /// Makes the start the usual search's answer for the data turned back at this rate. Its sources
  /// that have an axis turn with that. False if there are none.
  bool search_turned_back(Turned& turned, double rate, const View& scratch) {
    const Evidence& whole = bench_.evidence();
    const Run run = frame_.window(tuning::kTrackingGrowth * starts_.snapshots());
    turned.moments.read_turned(*frame_.z, run, rate, frame_.middle());
    Evidence evidence = make_evidence(turned.moments, *whole.whitener, turned.covariance);
    if (evidence.trace == 0) return false;
    const double gain = evidence.unit / whole.unit;
    const double share = static_cast<double>(run.count) / static_cast<double>(frame_.length());
    evidence.snapshots = std::max(1.0, share * whole.snapshots);
    evidence.given_noise = whole.given_noise / gain;
    evidence.given_count = whole.given_count;
    evidence.dispersion = 1 + share * (whole.dispersion - 1);
    evidence.bias = whole.bias;
    const Answer answer = search_.run(evidence, scratch);
    const Model& model = *answer.model;
    if (model.count() > bench_.capacity || !(gain > 0 && gain < kInfinity)) return false;
    start_.clear(gain * model.summary.noise);
    bool any = false;
    for (Index k = 0; k < model.count(); ++k) {
      Component c = model[k];
      c.prior = {gain * c.prior.major, gain * c.prior.minor, c.prior.axis};
      c.turns = c.prior.minor < tuning::kLostShare * c.prior.major;
      c.rate = c.turns ? rate : 0;
      any = any || c.turns;
      start_.add(c);
    }
    return any;
  }

  Workbench& bench_;
  RefinedSearch& search_;
  CarrierStarts starts_;
  CarrierDescent descent_;
  std::optional<Turned> turned_;
  Model start_;
  Model trial_;
  Frame frame_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
