#pragma once

#include <optional>

#include "engine/carriers/carrier_descent.hpp"
#include "engine/carriers/carrier_starts.hpp"
#include "engine/search/refined.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A component before k whose direction may be the same, or -1.
inline Index twin_of(Index k, const Answer& answer, const Plan& plan) {
  for (Index l = 0; l < k; ++l) {
    if (answer.posterior->are_close(k, l) &&
        answer.scoring->separation(*answer.model, k, l) <
            tuning::kDoubtfulPenalties * least_separation(plan, answer.posterior->whitened())) {
      return l;
    }
  }
  return -1;
}

/// More sources than sensors, taken as circular, can look like noise with a bump in it at most.
inline bool may_hide_sources(const Answer& plain) {
  return plain.model->count() == 0 || (plain.model->count() == 1 && plain.marginal) ||
         plain.unsupported ||
         (!plain.fits && is_crowded(plain.model->rank(), plain.posterior->whitened()));
}

/// Whether the answer has a circular source, or may. A given count can split one into twins.
inline bool may_hold_carriers(const Answer& plain, const Plan& plan) {
  bool circular = plain.model->rank() > plain.model->count() || may_hide_sources(plain);
  for (Index k = 1; k < plain.model->count() && !circular; ++k)
    circular = twin_of(k, plain, plan) >= 0;
  return circular;
}

/// Refits sources that looked circular as non-circular ones whose carriers are off the receiver's.
class CarrierSearch {
 public:
  CarrierSearch(Workbench& bench, RefinedSearch& search, Tiles& tiles, Watch& watch)
      : bench_(bench),
        search_(search),
        budget_(watch.budget),
        starts_(bench, tiles, watch.budget),
        descent_(bench, tiles, watch),
        start_(bench.capacity),
        channels_(bench.capacity),
        shared_(bench.capacity),
        trial_(bench.capacity) {
    const Plan& plan = bench.plan;
    if (plan.manifold.sensors <= tuning::kMostTurnedSensors) turned_.emplace(plan, tiles, watch);
  }

  struct Outcome {
    bool better = false;    ///< The model should replace the answer.
    bool searched = false;  ///< The refined search was used, and its answer is on the shelf.
    bool heard = false;     ///< There was some tone.
    bool converged = false;
    bool unfinished = false;  ///< The model is only a start, but the answer had fewer sources.
  };

  /// With `splits`, a source may be two. `scratch` is as large as the covariance.
  Outcome run(const Answer& plain, const Frame& frame, bool splits, Model& best,
              const View& scratch) {
    starts_.look_at(frame, plain);
    start_.copy(*plain.model);
    for (Index k = start_.count() - 1; k > 0; --k) {
      const Index twin = twin_of(k, plain, bench_.plan);
      if (twin < 0) continue;
      start_.change(twin) = merged(start_[twin], start_[k], bench_.plan.manifold);
      start_.remove(k);
    }
    frame_ = frame;
    plain_count_ = plain.inside;
    // A tone for each source.
    const Index tones = starts_.find(start_);
    // Only the refined search guards against ghosts, so nothing else may add to an array that
    // misfits. A given count that crowds the array leaves no room for ghosts, or for that test.
    const bool full = is_crowded(start_.rank(), bench_.whitened());
    const bool trusted = !plain.misfit.significant || (full && bench_.whitened().given_count > 0);
    const bool crowded = trusted && full;
    if (!full && !may_hide_sources(plain) && !starts_.keep_helpful_tones(start_, splits) &&
        start_.count() == plain.model->count()) {
      return {false, false, tones > 0};
    }
    best.clear(1);
    // A longer window parts closer pairs. In a crowd the search is for the count, and costs most.
    best.summary.penalised_cost =
        descent_.start(frame, plain, full ? tuning::kMostToneSnapshots : kCarrierWindow);
    best.summary.inside = plain.inside;
    const Standing whole = standing_of(plain.inside, plain.penalised_cost);
    // The tones of sources that the search did not see. They leave it crowded, or pass for noise.
    const bool small =
        bench_.plan.manifold.sensors <= tuning::kMostBeams &&
        (crowded || start_.summary.noise > tuning::kHidingNoise || plain.unsupported);
    channels_.clear(1);
    if (small && trusted && !budget_.is_late() && (tones > 0 || crowded || may_hide_sources(plain)))
      starts_.write_from_channels(channels_, start_.summary.noise);
    const bool heard = tones > 0 || channels_.count() > 0;
    const double rate = starts_.shared_rate();
    bool searched = false;
    if (crowded && channels_.count() == 1) {
      searched = descend_from_shared_tone(best, rate, scratch);
      if (searched && !is_complete(best)) starts_.find(start_);
    }
    if (tones > 0) descend_from_beams(best, crowded, trusted);
    trial_.copy(channels_);
    if (trial_.count() > (crowded ? 0 : tones) && !is_complete(best)) descend(best, true);
    if (best.count() == 0 && budget_.has_cut_short()) best.copy(trial_);
    if (!searched && heard && (small || may_share_a_tone(best)) && !is_complete(best))
      searched = descend_from_shared_tone(best, rate, scratch);
    if (best.count() == 0 || budget_.is_late() || budget_.has_cut_short())
      return {false, searched, heard, false, trusted && best.count() > plain.model->count()};
    const bool converged = descent_.finish(best);
    const bool better = best.summary.penalised_cost < kInfinity &&
                        is_better(standing_of(best.inside(), best.penalised_cost()), whole);
    const bool late = !better && budget_.has_cut_short() && best.count() > plain.model->count();
    return {better, searched, heard, converged, late && trusted};
  }

  [[nodiscard]] CarrierDescent& descent() { return descent_; }

 private:
  /// The frame with a carrier taken off.
  struct Turned {
    Turned(const Plan& plan, Tiles& tiles, Watch& watch)
        : moments(plan, tiles, watch),
          covariance(plan.manifold.sensors, 2 * plan.most_sources, watch) {}
    Moments moments;
    Covariance covariance;
  };

  /// Whether no other start is needed. A source that is missing or merged leaves a second
  /// eigenvalue in another, or else loud noise.
  [[nodiscard]] bool is_complete(const Model& best) const {
    return best.count() > 0 && best.rank() == best.count() &&
           best.summary.noise < tuning::kHidingNoise &&
           standing_of(best.inside(), 0).shortfall == 0;
  }

  /// From the tones in the beams of the block search's sources.
  void descend_from_beams(Model& best, bool crowded, bool trusted) {
    if (is_complete(best)) return;
    starts_.write(start_, trial_);
    descend(best, crowded, !trusted);
    if ((crowded && is_complete(best)) || budget_.is_late() || !starts_.drop_cross_tones()) return;
    starts_.write(start_, trial_);
    descend(best, crowded, !trusted);
  }

  /// For several sources on one carrier. Returns whether the refined search was used.
  bool descend_from_shared_tone(Model& best, double rate, const View& scratch) {
    if (!turned_ || !budget_.take()) return false;
    const bool doubtful = may_share_a_tone(best);
    search_.shelve();
    if (search_turned_back(*turned_, rate, scratch) &&
        (doubtful || shared_.count() > best.count())) {
      starts_.find(shared_, rate);
      starts_.write(shared_, trial_);
      descend(best, false);
    }
    return true;
  }

  /// From the trial. With `guard`, array error is possible, and the start has not been tested for
  /// it.
  void descend(Model& best, bool incomplete, bool guard = false) {
    if (!budget_.take() ||
        !descent_.run(trial_, starts_.snapshots(), incomplete, best.penalised_cost()))
      return;
    if (trial_.summary.inside > plain_count_ &&
        (descent_.may_have_extra_tones(trial_) || (guard && descent_.may_have_ghost(trial_))))
      return;
    if (is_better(standing_of(trial_.inside(), trial_.penalised_cost()),
                  standing_of(best.inside(), best.penalised_cost())))
      best.copy(trial_);
  }

  [[nodiscard]] Standing standing_of(Index inside, double penalised_cost) const {
    const Index wanted = bench_.whitened().given_count;
    return {wanted > 0 ? std::abs(wanted - inside) : 0, false, true, penalised_cost};
  }

  /// Such sources leave a block of rank two at or beside the tone's.
  [[nodiscard]] bool may_share_a_tone(const Model& model) const {
    for (Index k = 0; k < model.count(); ++k) {
      for (Index l = 0; l < model.count() && model[k].rank_two(); ++l) {
        const double gap = bench_.plan.manifold.separation(model[k].point, model[l].point);
        if (model[l].turns && gap < tuning::kNeighbourReach) return true;
      }
    }
    return model.count() == 0;
  }

  /// Makes `shared_` the usual search's answer for the data turned back at this rate. Its sources
  /// that have an axis turn with that. False if there are none.
  bool search_turned_back(Turned& turned, double rate, const View& scratch) {
    const WhitenedFrame& whole = bench_.whitened();
    const Run run = frame_.window(tuning::kTrackingGrowth * starts_.snapshots());
    turned.moments.read_turned(*frame_.z, run, rate, frame_.middle());
    WhitenedFrame whitened = whiten_frame(turned.moments, *whole.whitener, turned.covariance);
    if (whitened.trace == 0) return false;
    const double gain = whitened.unit / whole.unit;
    const double share = static_cast<double>(run.count) / static_cast<double>(frame_.length());
    whitened.snapshots = std::max(1.0, share * whole.snapshots);
    whitened.given_noise = whole.given_noise / gain;
    whitened.given_count = whole.given_count;
    whitened.dispersion = 1 + share * (whole.dispersion - 1);
    whitened.bias = whole.bias;
    const Answer answer = search_.run(whitened, scratch, RefinedSearch::Start::afresh);
    const Model& model = *answer.model;
    if (!budget_.take() || model.count() > bench_.capacity || !(gain > 0 && gain < kInfinity))
      return false;
    shared_.clear(gain * model.summary.noise);
    bool any = false;
    for (Index k = 0; k < model.count(); ++k) {
      Component c = model[k];
      c.prior = {gain * c.prior.major, gain * c.prior.minor, c.prior.axis};
      c.turns = c.prior.minor < tuning::kLostShare * c.prior.major;
      c.rate = c.turns ? rate : 0;
      any = any || c.turns;
      shared_.add(c);
    }
    return any;
  }

  Workbench& bench_;
  RefinedSearch& search_;
  Budget& budget_;
  CarrierStarts starts_;
  CarrierDescent descent_;
  std::optional<Turned> turned_;
  Model start_;     // The block search's sources.
  Model channels_;  // A source for each tone in the channels.
  Model shared_;    // The sources that show when one carrier is taken off.
  Model trial_;
  Frame frame_;
  Index plain_count_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
