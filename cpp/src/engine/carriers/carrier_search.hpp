#pragma once

#include "engine/carriers/carrier_moves.hpp"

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

/// Whether every carrier holds its source, but for this share. One that holds only a part
/// leaves room for further tones.
inline bool is_strict(const Model& model, double tolerance) {
  for (Index k = 0; k < model.count(); ++k) {
    const double share = model[k].prior.minor / model[k].prior.major;
    if (model[k].turns && tolerance < share && share < tuning::kLostShare) return false;
  }
  return true;
}

/// The block search again, with blocks whose axes turn. It starts from the tones of the sources
/// that looked circular.
class CarrierSearch {
 public:
  CarrierSearch(Workbench& bench, RefinedSearch& search, Tiles& tiles, Watch& watch)
      : bench_(bench),
        budget_(watch.budget),
        moves_(bench, search, tiles, watch),
        descent_(moves_, bench.capacity),
        blocks_(bench.capacity) {}

  struct Outcome {
    bool better = false;    ///< The model should replace the answer.
    bool searched = false;  ///< The refined search was used, and its answer is on the shelf.
    bool heard = false;     ///< There was some tone.
    bool converged = false;
    bool unfinished = false;  ///< The model is only a start, but the answer had fewer sources.
  };

  /// With `counted` transmitters in hand, only more than those are of use, and a source may be two.
  /// `scratch` is as large as the covariance.
  Outcome run(const Answer& plain, const Frame& frame, Index counted, Model& model,
              const View& scratch) {
    const bool splits = counted > 0;
    const Start start = write_start(plain, frame, splits, model, scratch);
    const bool full = is_crowded(blocks_.rank(), bench_.whitened());
    if (start != Start::written || (full && model.count() <= counted))
      return {false, start == Start::written && moves_.has_searched(), start != Start::toneless};
    // A longer window parts closer pairs. In a crowd the search is for the count, and costs most.
    const double rival =
        moves_.fit.start(frame, plain, full ? tuning::kMostToneSnapshots : kCarrierWindow);
    Outcome outcome{false, false, true};
    const bool turns = descend(model);
    // Lines that the answer took for filtered noise leave too few independent snapshots to pay for
    // them. So a model that explains most of that noise stands too, and is marginal.
    const bool explains = may_add(plain) && moves_.wanted() == 0 && model.inside() > plain.inside &&
                          2 * model.summary.noise < plain.noise;
    const bool credible = model.inside() <= plain.inside || may_add(plain) ||
                          ((full || splits) && is_strict(model, bench_.plan.options.array_error));
    const auto beats = [&](double cost) {
      return model.penalised_cost() < kInfinity &&
             (explains || is_better(standing_of(model), standing_of(plain.inside, cost)));
    };
    if (turns && beats(rival) && credible && budget_.take()) {
      outcome.converged = moves_.fit.finish(model);
      outcome.better = beats(plain.penalised_cost);
    }
    outcome.searched = moves_.has_searched();
    outcome.unfinished = !outcome.better && budget_.has_cut_short() && may_add(plain) &&
                         model.count() > plain.model->count();
    return outcome;
  }

  [[nodiscard]] CarrierFit& fit() { return moves_.fit; }

 private:
  enum class Start { toneless, needless, written };

  Start write_start(const Answer& plain, const Frame& frame, bool splits, Model& model,
                    const View& scratch) {
    CarrierStarts& starts = moves_.starts;
    starts.look_at(frame, plain);
    copy_without_twins(plain);
    const bool small = bench_.plan.manifold.sensors <= tuning::kMostBeams;
    bool crowd = is_crowded(blocks_.rank(), bench_.whitened());
    const Index tones = small && crowd ? starts.find_anywhere(blocks_) : starts.find(blocks_);
    const bool heard = starts.distinct() > 0;
    if (!crowd && !may_hide_sources(plain) && !starts.keep_helpful_tones(blocks_, splits) &&
        blocks_.count() == plain.model->count())
      return heard ? Start::needless : Start::toneless;
    starts.write(blocks_, model);
    moves_.start(frame, crowd, scratch);
    // Sources that the search did not see pass for noise.
    const bool noisy = blocks_.summary.noise > tuning::kHidingNoise || plain.unsupported;
    if (small && !crowd && noisy && may_add(plain) && (heard || may_hide_sources(plain)) &&
        starts.find_anywhere(blocks_) > tones) {
      starts.write(blocks_, model);
      moves_.start(frame, crowd = true, scratch);
    } else if (!heard) {
      return Start::toneless;
    }
    if (count_turning(model) == 0 || (crowd && starts.distinct() == 1))
      moves_.share(model.count(), model);
    return Start::written;
  }

  /// Array error is not in this model, so its sources could be that. A given crowd leaves no room.
  [[nodiscard]] bool may_add(const Answer& plain) const {
    return !plain.misfit.significant ||
           (moves_.wanted() > 0 && is_crowded(blocks_.rank(), bench_.whitened()));
  }

  void copy_without_twins(const Answer& plain) {
    blocks_.copy(*plain.model);
    for (Index k = blocks_.count() - 1; k > 0; --k) {
      const Index twin = twin_of(k, plain, bench_.plan);
      if (twin < 0) continue;
      blocks_.change(twin) = merged(blocks_[twin], blocks_[k], bench_.plan.manifold);
      blocks_.remove(k);
    }
  }

  /// Returns whether any source is left with a carrier.
  bool descend(Model& model) {
    if (count_turning(model) == 0 || !budget_.take()) return false;
    moves_.fit.run(model, moves_.starts.snapshots());
    if (!(model.penalised_cost() < kInfinity)) return false;
    descent_.run(model, budget_);
    return count_turning(model) > 0;
  }

  [[nodiscard]] Standing standing_of(Index inside, double penalised_cost) const {
    const Index wanted = moves_.wanted();
    return {wanted > 0 ? std::abs(wanted - inside) : 0, false, true, penalised_cost};
  }
  [[nodiscard]] Standing standing_of(const Model& model) const {
    return standing_of(model.inside(), model.penalised_cost());
  }

  Workbench& bench_;
  Budget& budget_;
  CarrierMoves moves_;
  Descent<CarrierMoves, Model> descent_;
  Model blocks_;  // The block search's sources.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
