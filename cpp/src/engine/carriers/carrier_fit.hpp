#pragma once

#include "engine/search/split.hpp"
#include "engine/search/workbench.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

inline Index count_turning(const Model& model) {
  Index count = 0;
  for (Index k = 0; k < model.count(); ++k) count += model[k].turns ? 1 : 0;
  return count;
}

/// Fits a model with carriers, and penalises it. A source whose phase wanders becomes a turning
/// block of rank two, and at worst a circular one again.
class CarrierFit {
 public:
  CarrierFit(Workbench& bench, Tiles& tiles, Watch& watch)
      : bench_(bench),
        carriers_(bench.plan.manifold, bench.posterior, tiles, watch),
        trial_(bench.capacity) {}

  /// Fits see only so many snapshots, from the middle of the frame, so that their cost does not
  /// grow with it. Returns the answer's penalised cost there.
  double start(const Frame& frame, const Answer& plain, Index window) {
    frame_ = frame;
    window_ = window;
    slack_ = tuning::kTie * (plain.misfit.ratio - 1);
    bench_.scoring.minimise(carriers_);
    rival_ = plain.penalised_cost;
    if (frame.length() <= window_) return rival_;
    carriers_.look_at(frame, window_, Carriers::Free::all);
    trial_.copy(*plain.model);
    bench_.penalise(trial_, carriers_);
    return rival_ = trial_.penalised_cost();
  }

  /// From a start whose rates are known from `heard` snapshots. Its cost is infinite if every
  /// carrier is lost.
  void run(Model& model, Index heard) {
    if (track(model, heard, window_, tuning::kTrackingSteps)) return settle(model);
    carriers_.look_at(frame_, window_, Carriers::Free::all);
    model.summary.cost = kInfinity;
    penalise(model);
  }

  /// Re-estimates everything, and leaves out the carriers and the splits that the fit does not
  /// show.
  void settle(Model& model) {
    do {
      refit(model);
    } while (model.summary.cost < kInfinity && (stop_needless(model) || merge(model)));
    rival_ = std::min(rival_, model.penalised_cost());
    model.summary.least_loss = kInfinity;
    for (Index k = 0; k < model.count() && model.summary.cost < kInfinity; ++k)
      model.summary.least_loss = std::min(model.summary.least_loss, loss(model, k));
  }

  /// Whether some component of a settled model may not be worth its penalties.
  [[nodiscard]] bool is_doubtful(const Model& model) const {
    return model.summary.least_loss <
           tuning::kDoubtfulPenalties * (bench_.penalties.inside() + penalty());
  }

  Index least_needed(Model& model) {
    model.summary.stamp = 0;
    carriers_.evaluate(model, false);
    Index least = 0;
    for (Index k = 1; k < model.count(); ++k)
      least = loss(model, k) < loss(model, least) ? k : least;
    return least;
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

 private:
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

  void refit(Model& model) {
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
    model.summary.penalised_cost += penalty() * static_cast<double>(count_turning(model));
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
        return true;
      }
    }
    return false;
  }

  Workbench& bench_;
  Carriers carriers_;
  Model trial_;
  Frame frame_;
  Index window_ = 0;
  double rival_ = 0;  // The penalised cost to beat.
  double slack_ = 0;  // In nats: how much less far an array that misfits needs a fit to converge.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
