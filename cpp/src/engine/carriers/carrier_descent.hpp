#pragma once

#include "engine/carriers/tones.hpp"
#include "engine/search/split.hpp"
#include "engine/search/workbench.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Takes a model with carriers from a start to its least penalised cost. A source whose phase
/// wanders becomes a turning block of rank two, and at worst a circular one again.
class CarrierDescent {
 public:
  CarrierDescent(Workbench& bench, Tiles& tiles, Watch& watch)
      : bench_(bench),
        budget_(watch.budget),
        carriers_(bench.plan.manifold, bench.posterior, tiles, watch),
        trial_(bench.capacity) {}

  /// Descents see only so many snapshots, from the middle of the frame, so that their cost does not
  /// grow with it. Returns the answer's penalised cost there.
  double start(const Frame& frame, const Answer& plain, Index window) {
    frame_ = frame;
    window_ = window;
    slack_ = tuning::kTie * (plain.misfit.ratio - 1);
    bench_.scoring.minimise(carriers_);
    if (frame.length() <= window_) return plain.penalised_cost;
    carriers_.look_at(frame, window_, Carriers::Free::all);
    trial_.copy(*plain.model);
    bench_.penalise(trial_, carriers_);
    return trial_.penalised_cost();
  }

  /// The rates are known from `heard` snapshots. With `incomplete`, sources may be missing. `rival`
  /// is the penalised cost to beat. Returns whether any source is left with a carrier.
  bool run(Model& model, Index heard, bool incomplete, double rival) {
    rival_ = rival;
    if (!track(model, heard, window_, tuning::kTrackingSteps)) return false;
    settle(model);
    for (Index i = 0; i < 2 * bench_.capacity && model.summary.cost < kInfinity; ++i) {
      if (!budget_.take()) return false;
      if (!(stop_needless(model) || merge(model) || prune(model) || (incomplete && grow(model))))
        break;
    }
    return model.summary.cost < kInfinity && turning(model) > 0;
  }

  /// The last fit of a model that `run` wrote, on the whole frame. Returns whether it converged.
  bool finish(Model& model) {
    bool converged = false;
    if (frame_.length() <= window_) {
      carriers_.look_at(frame_, window_, Carriers::Free::all);
      converged = bench_.scoring.fit(model, std::max(bench_.plan.options.tolerance, slack_),
                                     tuning::kMostPolishingSteps);
    } else if (track(model, window_, frame_.length(), tuning::kWholeFrameSteps)) {
      const auto fit = [&] {
        return bench_.scoring.fit(model, tuning::kTie, tuning::kWholeFrameSteps);
      };
      converged = fit();
      if (model.summary.cost < kInfinity && choose_ranks(model)) converged = fit();
    } else {
      model.summary.cost = kInfinity;
    }
    penalise(model);
    return converged;
  }

  [[nodiscard]] Carriers& objective() { return carriers_; }

  /// What the cost would rise by without component k, at the model that was last fitted.
  [[nodiscard]] double loss(const Model& model, Index k) const {
    const auto [u, v, slopes] = bench_.posterior.columns(k);
    const double minor = model[k].rank_two() ? eigenvalue_gain(carriers_.eigenvalue(v)) : 0;
    return bench_.whitened().snapshots / 2 * (eigenvalue_gain(carriers_.eigenvalue(u)) + minor);
  }

  /// One source can have several tones, and two tones have a third halfway between theirs. So three
  /// close components are trusted only if each is of rank one, with symbols and a tone of its own.
  [[nodiscard]] bool may_have_extra_tones(const Model& model) const {
    for (Index k = 0; k < model.count(); ++k) {
      const auto near = [&](Index l) {
        return bench_.plan.manifold.separation(model[k].point, model[l].point) <
               tuning::kEntangledReach;
      };
      for (Index l = 1; l < model.count(); ++l) {
        for (Index j = 0; j < l; ++j) {
          if (j == k || l == k) continue;
          if (near(j) && near(l) && are_entangled(model, k, j, l)) return true;
          if (may_be_two_tones(model, k, j, l)) return true;
        }
      }
    }
    return false;
  }

  /// A neighbour that is weak or has the same carrier may be fitted to array error.
  [[nodiscard]] bool may_have_ghost(const Model& model) const {
    for (Index k = 0; k < model.count(); ++k) {
      for (Index l = 0; l < model.count(); ++l) {
        const bool weak = model[l].power() < bench_.plan.options.array_error * model[k].power();
        const bool same = model[l].turns && alike(model[k].rate, model[l].rate);
        if (bench_.posterior.are_close(k, l) ? weak || same : weak && same) return true;
      }
    }
    return false;
  }

 private:
  [[nodiscard]] static Index turning(const Model& model) {
    Index count = 0;
    for (Index k = 0; k < model.count(); ++k) count += model[k].turns ? 1 : 0;
    return count;
  }

  [[nodiscard]] bool alike(double a, double b) const {
    return share_a_tone(a, b, std::min(frame_.length(), window_));
  }

  [[nodiscard]] bool is_halfway(double rate, double a, double b) const {
    return !alike(a, rate) && alike(a + b, 2 * rate);
  }

  /// Farther apart, three carriers may be evenly spaced channels. But the cross term of two
  /// carriers has twice the geometric mean of their power.
  [[nodiscard]] bool may_be_two_tones(const Model& model, Index middle, Index j, Index l) const {
    return bench_.posterior.are_close(middle, j) && bench_.posterior.are_close(middle, l) &&
           is_halfway(model[middle].rate, model[j].rate, model[l].rate) &&
           model[middle].power() > 2 * std::sqrt(model[j].power() * model[l].power());
  }

  [[nodiscard]] bool are_entangled(const Model& model, Index middle, Index j, Index l) const {
    const auto rough = [&](Index k) { return model[k].turns && model[k].rank_two(); };
    return rough(middle) || rough(j) || rough(l) ||
           carriers_.correlation(j, l) > tuning::kCopiedShare ||
           is_halfway(model[middle].rate, model[j].rate, model[l].rate);
  }

  [[nodiscard]] Index wanted() const { return bench_.whitened().given_count; }

  /// What the best of a frame's 2L tones gains, as often as `false_alarm` says.
  [[nodiscard]] double penalty() const {
    const WhitenedFrame& e = bench_.whitened();
    return e.dispersion * std::log(2 * e.snapshots / bench_.plan.options.false_alarm);
  }

  /// Fits the rates to longer and longer parts of the frame, so that none slips a turn. False if
  /// every carrier is lost on the way, as one that drifts is.
  bool track(Model& model, Index heard, Index end, int steps) {
    for (Index most = tuning::kTrackingGrowth * heard; most < std::min(end, frame_.length());
         most *= tuning::kTrackingGrowth) {
      carriers_.look_at(frame_, most, Carriers::Free::carriers);
      bench_.scoring.fit(model, tuning::kTrackingNats, steps);
      bool held = false;
      for (Index k = 0; k < model.count() && model.summary.cost < kInfinity; ++k) {
        held = held || (model[k].turns && carriers_.minor_share(k) < tuning::kLostShare);
      }
      if (!held) return false;
    }
    carriers_.look_at(frame_, end, Carriers::Free::all);
    return true;
  }

  void settle(Model& model) {
    model.summary.stamp = 0;
    for (int i = 0; i <= tuning::kMostRankRounds; ++i) {
      carriers_.evaluate(model, true);
      const double rough = tuning::kContestShare * std::abs(model.summary.cost - rival_);
      bench_.scoring.fit(model, std::max(tuning::kTie + slack_, rough), tuning::kMostSettlingSteps);
      if (i == tuning::kMostRankRounds || !(model.summary.cost < kInfinity) || !choose_ranks(model))
        break;
    }
    penalise(model);
  }

  void penalise(Model& model) {
    bench_.penalties.penalise(model);
    model.summary.penalised_cost += penalty() * static_cast<double>(turning(model));
  }

  bool choose_ranks(Model& model) {
    const double half = carriers_.snapshots() / 2;
    const double needed =
        tuning::kRankPenalty * bench_.whitened().dispersion + bench_.posterior.resolution();
    bool changed = false;
    for (Index k = 0; k < model.count(); ++k) {
      const bool two = model[k].rank_two();
      const double eigenvalue =
          two ? carriers_.eigenvalue(bench_.posterior.columns(k).v) : carriers_.minor_eigenvalue(k);
      if ((half * eigenvalue_gain(eigenvalue) > needed - (two ? 2 * tuning::kTie : 0)) == two)
        continue;
      model.change(k).prior.minor = two ? 0 : carriers_.minor_power(k);
      changed = true;
    }
    return changed;
  }

  /// Stops the carriers whose rate may be zero, and those whose axis is not worth their penalty.
  bool stop_needless(Model& model) {
    bench_.scoring.conclude(model, trial_);
    bool changed = false;
    for (Index k = 0; k < model.count(); ++k) {
      if (!model[k].turns) continue;
      const auto [u, v, slopes] = bench_.posterior.columns(k);
      const double rate = model[k].rate;
      const bool still =
          !exceeds_chance(rate * rate / bench_.scoring.variance(model, k, {}, 0, 1), 1, kInfinity);
      const bool round =
          model[k].rank_two() && axis_gain(carriers_.eigenvalue(u), carriers_.eigenvalue(v),
                                           carriers_.snapshots()) < penalty();
      if (!still && !round) continue;
      Component& c = model.change(k);
      if (round) c.prior = {c.power() / 2, c.power() / 2};
      c.turns = false;
      c.rate = 0;
      changed = true;
    }
    if (changed) settle(model);
    return changed;
  }

  /// One source can have several tones, as MSK has. So carriers count as two sources only if their
  /// directions differ. Call after `Scoring::conclude`.
  bool merge(Model& model) {
    if (wanted() > 0 && model.summary.inside <= wanted()) return false;
    for (Index k = 0; k < model.count(); ++k) {
      for (Index l = 0; l < model.count(); ++l) {
        const bool leads =
            model[k].turns && (!model[l].turns || model[k].power() >= model[l].power());
        if (!leads || !bench_.are_unresolved(model, k, l)) continue;
        Component other = model[l];
        other.prior = {other.power() / 2, other.power() / 2};
        model.change(k) = merged(model[k], other, bench_.plan.manifold);
        model.remove(l);
        settle(model);
        return true;
      }
    }
    return false;
  }

  /// Tries without the component that is worth least, if that may be needless or is one too many.
  bool prune(Model& model) {
    Index least = 0;
    for (Index k = 1; k < model.count(); ++k) {
      if (loss(model, k) < loss(model, least)) least = k;
    }
    const bool too_many = wanted() > 0 && model.summary.inside > wanted();
    const bool doubtful =
        model.count() > 1 &&
        loss(model, least) < tuning::kDoubtfulPenalties * (bench_.penalties.inside() + penalty());
    if (!too_many && (!doubtful || (wanted() > 0 && model[least].inside))) return false;
    trial_.copy(model);
    trial_.remove(least);
    return take(model, too_many);
  }

  /// Adds a source with no carrier, from a scan against the model's mean over time.
  bool grow(Model& model) {
    if (model.count() == bench_.capacity || (wanted() > 0 && model.summary.inside >= wanted()))
      return false;
    bench_.look_at_circular(model, false);
    const Proposal block = bench_.propose();
    trial_.copy(model);
    if (block.eigenvalue > 1) trial_.add(block.component);
    return take(model, wanted() > 0 && block.eigenvalue > 1);
  }

  /// Leaves the objective at whichever model is kept.
  bool take(Model& model, bool forced) {
    settle(trial_);
    const bool better = trial_.summary.penalised_cost <
                        (forced ? kInfinity : model.summary.penalised_cost - tuning::kSameFit);
    if (better) model.copy(trial_);
    carriers_.evaluate(model, false);
    return better;
  }

  Workbench& bench_;
  Budget& budget_;
  Carriers carriers_;
  Model trial_;
  Frame frame_;
  Index window_ = 0;
  double rival_ = 0;
  double slack_ = 0;  // In nats: how much less far an array that misfits needs a fit to converge.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
