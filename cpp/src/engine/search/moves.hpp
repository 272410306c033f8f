#pragma once

#include "engine/model/misfit.hpp"
#include "engine/model/scoring.hpp"
#include "engine/search/deviance.hpp"
#include "engine/search/found.hpp"
#include "engine/search/penalties.hpp"
#include "engine/search/scan.hpp"
#include "engine/search/split.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// What `Moves::grow` did.
struct Growth {
  bool tried = false;
  double share = 0;  ///< Of the residual, that the best block of the scan holds.
};

/// The refined method's moves. Each writes a fitted, penalised model, and leaves the choice of
/// whether to take it to the caller.
class Moves {
 public:
  Moves(const Plan& plan, Posterior& posterior, Scoring& scoring, SaturatedModel& saturated,
        Watch& watch)
      : plan_(plan),
        posterior_(posterior),
        scoring_(scoring),
        saturated_(saturated),
        misfit_(posterior, plan.manifold.sensors),
        penalties_(plan, posterior),
        scan_(plan, posterior, watch),
        rival_(plan.most_sources),
        order_(plan.most_sources) {}

  /// Call when the covariance is new. `scratch` is as large as that.
  void start(const WhitenedFrame& whitened, const View& scratch) { scan_.start(whitened, scratch); }

  /// Moves are made on this from now on. It has the covariance of the last `start`.
  void look_at(const WhitenedFrame& whitened) {
    posterior_.look_at(whitened);
    penalties_.update(whitened);
  }

  /// What a new source inside the region must gain to be counted.
  [[nodiscard]] double penalty() const { return penalties_.inside(); }

  [[nodiscard]] const MisfitTest& misfit() const { return misfit_; }
  [[nodiscard]] Scan& scan() { return scan_; }
  [[nodiscard]] Penalties& penalties() { return penalties_; }

  /// Works out the penalised cost of a model as it stands, but for its noise power.
  void penalise(Model& model) {
    posterior_.evaluate(model, true);
    penalties_.penalise(model);
  }

  /// As `Scoring::fit`. A model that misfits converges slowly, and need not converge as far, since
  /// its errors are far above the noise's.
  bool fit(Model& model, double tolerance, int most_steps) {
    bool converged = scoring_.fit(model, tolerance, tuning::kSoundSteps);
    double ratio = kInfinity;
    while (model.summary.cost < kInfinity && (!converged || ratio < kInfinity)) {
      const double now = misfit_ratio(model);
      if (!(now * tuning::kErrorSettled < ratio)) break;
      ratio = now;
      const double enough = std::max(tolerance, tuning::kTie * (ratio - 1));
      converged = scoring_.fit(model, enough, most_steps);
      if (enough == tolerance) break;
    }
    return converged;
  }

  /// Whether a gain is more than further steps of the same fit could bring. The posterior must be
  /// at the model, or at a trial beside it.
  [[nodiscard]] bool exceeds_roughness(double gain, const Model& model) const {
    return gain > tuning::kSameFit && gain > tuning::kSameFit * misfit_ratio(model);
  }

  /// Re-estimates everything, and gives each block the rank that has the least penalised cost.
  void settle(Model& model, double tolerance = tuning::kTie) {
    fit(model, tolerance, tuning::kMostSettlingSteps);
    for (int i = 0; i < tuning::kMostRankRounds; ++i) {
      if (!(model.summary.cost < kInfinity) || !choose_ranks(model)) break;
      fit(model, tolerance, tuning::kMostSettlingSteps);
    }
    penalties_.penalise(model);
  }

  /// The least that any source of the model is worth; zero if two are close, as it is then unclear.
  double least_loss(Model& model) {
    double least = kInfinity;
    for (Index i = rank_by_loss(model) - 1; i >= 0; --i) {
      least = std::min(least, order_[i].crowded ? 0 : order_[i].loss);
    }
    return least;
  }

  /// Readies a model that was fitted to another whitened frame. It leaves out up to `most` sources
  /// that are not clearly there, which a descent can add again.
  void carry_over(Model& model, Index most) {
    settle(model);
    const Index before = model.count();
    if (!(model.summary.cost < kInfinity)) return;
    rank_by_loss(model);
    // Whether a given count is borne out is known only as its last sources are added.
    const bool given = posterior_.whitened().given_count > 0;
    insertion_sort(order_.data(), before,
                   [](const Worth& a, const Worth& b) { return a.component > b.component; });
    for (Index i = 0; i < before && before - model.count() < most; ++i) {
      const Worth& worth = order_[i];
      if (worth.loss < (given ? tuning::kDoubtfulPenalties : 1) * penalty() ||
          (given && worth.neighbour >= 0))
        model.remove(worth.component);
    }
    if (model.count() < before) settle(model);
  }

  /// From no sources: adds up to `most` at once, if the scan shows several that are strong and far
  /// apart, and the fit bears that out. None can be array error. Returns whether it did.
  /// `fitted` is null, or those sources as the fast path left them.
  bool seed(Model& from, Model& to, Index most, const Found* fitted = nullptr) {
    const double least = tuning::kDoubtfulPenalties * penalty();
    to.copy(from);
    if (fitted != nullptr) {
      for (Index k = 0; k < fitted->count; ++k) {
        const PlainSource& source = fitted->sources[k];
        to.add({source.point, {source.prior.major, 0, source.prior.axis}});
      }
      to.summary.noise = fitted->noise;
    } else if (posterior_.coordinates() == 1) {
      scan_.add_tall_peaks(posterior_.whitened(), posterior_.noise(), to, most, least);
    }
    if (to.count() < 2) return false;
    const Index count = to.count();
    posterior_.evaluate(to, true);
    if (!stand_apart(to)) return false;
    settle(to);
    bool clear = to.count() == count && to.summary.inside == count && stand_apart(to);
    for (Index k = 0; k < count && clear; ++k) {
      // This is a bound on the gain, without its logarithm.
      const double eigenvalue = posterior_.eigenvalue(posterior_.columns(k).u);
      clear = posterior_.whitened().snapshots * (eigenvalue - 1) * (eigenvalue - 1) >
              4 * eigenvalue * least;
    }
    return clear;
  }

  /// Adds up to `most` blocks to a model that has some, if the best gains far more than its
  /// penalty. The fit is only as close as that gain calls for. Returns whether it did.
  bool add_batch(Model& from, Model& to, Index most) {
    posterior_.evaluate(from, false);
    if (!(from.summary.cost < kInfinity)) return false;
    const Fitted fit = posterior_.fitted();
    const Proposals best = scan_.run(fit);
    const double gain = best.inside.gain;
    if (!(gain > tuning::kDoubtfulPenalties * penalty() &&
          tuning::kOutsideLead * gain > best.outside.gain))
      return false;
    to.copy(from);
    scan_.add_highest_peaks(fit, to, most);
    settle(to, tuning::kBatchTolerance * gain);
    return true;
  }

  /// Adds a block or splits one, whichever has the lower penalised cost. Inside the region it tries
  /// only what has a chance to gain `needed`; zero forces a try.
  Growth grow(Model& from, Model& to, double needed) {
    const bool forced = needed == 0;
    const auto identifiable = static_cast<Index>(posterior_.whitened().live) - 2;
    if (from.count() >= std::min(plan_.most_sources, identifiable)) return {};
    posterior_.evaluate(from, false);
    if (!(from.summary.cost < kInfinity)) return {};
    const Proposals best = scan_.run(posterior_.fitted());
    const Split split = best_split(from, needed);
    const bool inside_will_do = forced || is_promising(best.inside, needed);
    // A clear source outside goes first, or its sidelobes inside would be fitted in its place.
    const bool is_clear = best.outside.gain > tuning::kDoubtfulPenalties * penalties_.outside();
    const double lead = is_clear ? 1 : tuning::kOutsideLead;
    const bool go_outside = is_promising(best.outside, penalties_.outside()) &&
                            (!inside_will_do || best.outside.gain > lead * best.inside.gain);
    const Proposal& block = go_outside ? best.outside : best.inside;
    Growth growth{false,
                  std::max(best.inside.eigenvalue, best.outside.eigenvalue) / posterior_.freedom()};

    if ((go_outside || inside_will_do) && block.eigenvalue > 1) {
      to.copy(from);
      to.add(block.component);
      settle(to);
      growth.tried = to.summary.penalised_cost < kInfinity;
    }
    if (split.component >= 0) {
      fit_split(from, split, rival_);
      if (rival_.summary.penalised_cost < (growth.tried ? to.summary.penalised_cost : kInfinity)) {
        to.copy(rival_);
        growth.tried = true;
      }
    }
    return growth;
  }

  /// Splits a block, if that has a chance to pay its penalty. Returns which, or -1.
  Index split(Model& from, Model& to) {
    posterior_.evaluate(from, false);
    const Split split = best_split(from, penalty());
    if (split.component >= 0) fit_split(from, split, to);
    return split.component;
  }

  /// Offers `accept` the model without each doubtful source, least needed first, until it takes
  /// one. The `at_least` least needed are tried in any case, and component `spared` never. It notes
  /// the least loss in the model: for half of a split, only the merged fit shows that.
  template <class Accept>
  bool shrink(Model& from, Model& to, Index at_least, Index spared, Accept accept) {
    const Index count = rank_by_loss(from);
    const Index most_trials = std::max(tuning::kMostTrials, at_least);
    double& least = from.summary.least_loss = kInfinity;
    for (Index i = 0; i < count; ++i) {
      if (from[order_[i].component].inside) least = std::min(least, order_[i].loss);
    }
    for (Index i = 0, trials = 0; i < count && trials < most_trials; ++i) {
      const Worth worth = order_[i];
      const Index k = worth.component;
      const bool needed =
          worth.loss > tuning::kDoubtfulPenalties * penalty() && worth.neighbour < 0;
      if (k == spared || (needed && trials >= at_least)) continue;
      ++trials;
      to.copy(from);
      if (worth.neighbour >= 0) {
        to.change(worth.neighbour) = merged(from[worth.neighbour], from[k], plan_.manifold);
      }
      to.remove(k);
      settle(to);
      if (accept(to)) return true;
      if (to.inside() < from.inside())
        least = std::min(least, to.penalised_cost() - from.penalised_cost() + penalty());
    }
    return false;
  }

  /// Likewise for second eigenvalues, which a close neighbour may make needless.
  template <class Accept>
  bool flatten(Model& from, Model& to, Accept accept) {
    if (from.rank() == from.count()) return false;
    const Index count = rank_by_loss(from);
    for (Index i = 0, trials = 0; i < count && trials < tuning::kMostTrials; ++i) {
      const Index k = order_[i].component;
      if (!from[k].rank_two() || !order_[i].crowded) continue;
      ++trials;
      to.copy(from);
      to.change(k).prior.minor = 0;
      settle(to);
      if (accept(to)) return true;
    }
    return false;
  }

 private:
  /// What a component is worth to its model.
  struct Worth {
    Index component;
    double loss;      // What the penalised cost would rise by without it, penalties aside.
    Index neighbour;  // A stronger source that could take over its power, or -1.
    bool crowded;     // Whether any source is close.
  };

  /// A model that fills all dimensions leaves no residual to measure, but has a deviance.
  [[nodiscard]] double misfit_ratio(const Model& model) const {
    const WhitenedFrame& whitened = posterior_.whitened();
    const Misfit misfit = misfit_.measure(model.count());
    if (whitened.removed != nullptr) return std::max(misfit.ratio, whitened.removed->ratio);
    if (misfit.signal > 0 || !is_crowded(model.rank(), whitened)) return misfit.ratio;
    const Deviance deviance = deviance_of(model, whitened, saturated_);
    return deviance.is_significant() ? deviance.ratio : 1;
  }

  [[nodiscard]] bool is_promising(const Proposal& block, double needed) const {
    const bool rough = posterior_.coordinates() > 1;
    return block.gain > needed * (rough ? tuning::kRoughPrediction : tuning::kFinePrediction);
  }

  /// Whether no component is as weak as array error, or could be another's sidelobe.
  [[nodiscard]] bool stand_apart(const Model& model) const {
    for (Index k = 0; k < model.count(); ++k) {
      for (Index l = 0; l < model.count(); ++l) {
        if (l == k) continue;
        const double leak =
            std::max(tuning::kLeakageMargin * posterior_.overlap(k, l), plan_.options.array_error);
        if (!(model[k].power() > leak * model[l].power())) return false;
      }
    }
    return model.summary.cost < kInfinity;
  }

  /// Returns whether any rank changed.
  bool choose_ranks(Model& model) {
    const Posterior& p = posterior_;
    const double half = p.whitened().snapshots / 2;
    bool changed = false;
    for (Index k = 0; k < model.count(); ++k) {
      const Index v = p.columns(k).v;
      const double needed = penalties_.rank(model, k) + p.resolution();
      if (model[k].rank_two()) {
        // The margin keeps a block on the threshold from changing back and forth.
        if (half * eigenvalue_gain(p.eigenvalue(v)) > needed - 2 * tuning::kTie) continue;
        model.change(k).prior.minor = 0;
        changed = true;
        continue;
      }
      const double eigenvalue = p.minor_eigenvalue(k);
      if (!may_gain(eigenvalue, half, needed) || half * eigenvalue_gain(eigenvalue) < needed ||
          p.minor_power(k) == 0) {
        continue;
      }
      model.change(k).prior.minor = p.minor_power(k);
      changed = true;
    }
    return changed;
  }

  /// None, unless it has a chance to gain `needed`, or that is zero.
  [[nodiscard]] Split best_split(const Model& model, double needed) const {
    Split best;
    for (Index k = 0; k < model.count(); ++k) {
      if (!model[k].rank_two()) continue;
      const Split split = split_of(model, k, posterior_, plan_.manifold);
      if (split.gain >= best.gain && split.gain < kInfinity) best = split;
    }
    // A split of a circular source predicts 1 nat on average by chance.
    const double gain = best.gain + tuning::kRankPenalty;
    const bool tried =
        best.component >= 0 && (needed == 0 || (gain > tuning::kRoughPrediction * needed + 1 &&
                                                exceeds_roughness(gain, model)));
    return tried ? best : Split{};
  }

  void fit_split(const Model& from, const Split& split, Model& to) {
    to.copy(from);
    to.change(split.component) = split.parts[0];
    to.add(split.parts[1]);
    settle(to);
  }

  /// Fills `order_`, least needed first, and returns the count.
  Index rank_by_loss(Model& model) {
    posterior_.evaluate(model, false);
    for (Index k = 0; k < model.count(); ++k) {
      const Columns& columns = posterior_.columns(k);
      Worth worth{k, posterior_.loss(columns.u), -1, false};
      if (model[k].rank_two()) worth.loss += posterior_.loss(columns.v) - tuning::kRankPenalty;
      double closest = 0;
      for (Index l = 0; l < model.count(); ++l) {
        if (!posterior_.are_close(k, l)) continue;
        worth.crowded = true;
        const double overlap = posterior_.overlap(k, l);
        if (overlap > closest && model[l].power() >= model[k].power() &&
            plan_.manifold.separation(model[k].point, model[l].point) <= tuning::kNeighbourReach) {
          closest = overlap;
          worth.neighbour = l;
        }
      }
      order_[k] = worth;
    }
    insertion_sort(order_.data(), model.count(),
                   [](const Worth& a, const Worth& b) { return a.loss < b.loss; });
    return model.count();
  }

  const Plan& plan_;
  Posterior& posterior_;
  Scoring& scoring_;
  SaturatedModel& saturated_;
  MisfitTest misfit_;
  Penalties penalties_;
  Scan scan_;
  Model rival_;
  Buffer<Worth> order_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
