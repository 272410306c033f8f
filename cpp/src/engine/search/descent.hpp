#pragma once

#include <optional>

#include "engine/judge/ghosts.hpp"
#include "engine/search/fit.hpp"
#include "engine/search/moves.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The least suspicion at which a descent stops before a new source.
enum class Caution {
  misfits,  ///< Any. Sources that are still missing leave a misfit too, so this can lose them.
  copies,   ///< A copied waveform.
  none,     ///< It trusts the array.
};

/// Takes moves that lower the score, from a start, until none is left.
class Descent {
 public:
  Descent(const Plan& plan, Posterior& posterior, Moves& moves, const GhostTest& ghosts)
      : plan_(plan),
        posterior_(posterior),
        moves_(moves),
        ghosts_(ghosts),
        trial_(plan.most_sources),
        spare_(plan.most_sources) {}

  /// From a scored model, on the evidence that the moves look at. `first` is the caution for the
  /// first move, which a descent that goes on after a ghost must lower.
  void run(Fit& fit, Caution first, Caution later, Budget& budget) {
    for (caution_ = first; !budget.is_spent(); caution_ = later) {
      if (caution_ != Caution::none && wanted() == 0) leap(fit.model, budget);
      const Stop stop = budget.is_spent() ? Stop{Ending::out_of_moves} : extend(fit);
      if (stop && (*stop == Ending::ghost || budget.is_spent() || !prune(fit))) {
        fit.ending = *stop;
        return;
      }
      budget.spend();
    }
    fit.ending = Ending::out_of_moves;
  }

 private:
  /// Why no move was made; nothing if one was.
  using Stop = std::optional<Ending>;

  [[nodiscard]] Index wanted() const { return posterior_.evidence().given_count; }

  /// A large model takes several sources for each scan and refit, whose cost grows with its cube.
  /// It stops where one may be a ghost, or is not clear.
  void leap(Model& model, Budget& budget) {
    const Index limit =
        std::min(plan_.most_sources, static_cast<Index>(posterior_.evidence().live) - 2);
    const int spent = budget.used();
    if (model.count() < tuning::kLeastLeaping || posterior_.evidence().removed != nullptr) return;
    for (Index count = model.count(); count < limit; count = model.count()) {
      // Half as many again; or all that are left, if that would leave only a few for another leap.
      const Index room = limit - count;
      const Index most = std::min(4 * room < 3 * count ? room : count / 2, Index{budget.left()});
      if (most == 0 || !moves_.leap(model, trial_, most) || !beats(trial_, model) ||
          ghosts_.may_hold_any(trial_))
        break;
      model.copy(trial_);
      for (Index k = count; k < std::max(model.count(), count + 1); ++k) budget.spend();
    }
    if (budget.used() > spent)
      moves_.settle(model, model.count() == plan_.most_sources ? moves_.charge() : tuning::kTie);
  }

  Stop extend(Fit& fit) {
    const Index inside = fit.model.summary.inside;
    if (wanted() == 0) return add_if_significant(fit);
    if (inside < wanted()) return add_as_asked(fit);
    return inside == wanted() ? improve(fit) : Ending::settled;
  }

  /// With the count to be found.
  Stop add_if_significant(Fit& fit) {
    Model& model = fit.model;
    if (model.count() == plan_.most_sources && model.count() < posterior_.evidence().size() - 2) {
      return Ending::full;
    }
    const Growth growth = moves_.grow(model, trial_, moves_.charge());
    if (!growth.tried || !beats(trial_, model)) {
      // With few snapshots or sensors, each source looks like noise to the rest: look ahead.
      if (!may_hide(growth, model.count(), model.count())) return Ending::settled;
      if (!growth.tried && !moves_.grow(model, trial_, 0).tried) return Ending::settled;
      if (!look_ahead(model)) return Ending::settled;
    }
    if (!admit(fit)) return Ending::ghost;
    return is_too_faint(model) ? Ending::settled : take(fit, trial_);
  }

  /// The most sources that a model with `count` is grown to before it is given up.
  [[nodiscard]] Index horizon(Index count) const {
    const Evidence& e = posterior_.evidence();
    const Index near = count + 1 + tuning::kLookAhead;
    if (e.snapshots >= tuning::kBriefSnapshots || e.given_noise > 0) return near;
    return std::max(near, std::min(count + tuning::kMostHidden, static_cast<Index>(e.live) / 4));
  }

  /// Whether a block, added to `count` sources, holds enough of the residual to be the first of
  /// several. `start` is the count that the look ahead began from.
  [[nodiscard]] bool may_hide(Growth growth, Index start, Index count) const {
    // A circular source has half of its share in each of two dimensions.
    const auto dimensions = static_cast<double>(2 * (horizon(start) - count));
    const bool is_near = count > start && count <= start + tuning::kLookAhead;
    return is_near || growth.share >= tuning::kHidingShare ||
           (horizon(start) > start + 1 + tuning::kLookAhead &&
            growth.share * dimensions > tuning::kHiddenShare);
  }

  /// Grows the trial further, and returns whether it then beats `model`.
  bool look_ahead(const Model& model) {
    const Index last = horizon(model.count());
    for (Index count = model.count() + 1; count < last && !beats(trial_, model); ++count) {
      const Growth growth = moves_.grow(trial_, spare_, count + 1 < last ? 0 : moves_.charge());
      if (!growth.tried || !may_hide(growth, model.count(), count)) return false;
      trial_.copy(spare_);
    }
    return beats(trial_, model);
  }

  /// With the given count not yet reached.
  Stop add_as_asked(Fit& fit) {
    Model& model = fit.model;
    if (!moves_.grow(model, trial_, 0).tried) return Ending::settled;
    if (trial_.summary.inside <= model.summary.inside && !beats(trial_, model)) {
      return Ending::settled;
    }
    fit.short_score = std::min(fit.short_score, model.summary.score);
    return admit(fit) ? take(fit, trial_) : Ending::ghost;
  }

  /// With the given count reached: adds a source outside the region, or swaps one inside.
  Stop improve(Fit& fit) {
    Model& model = fit.model;
    // A newcomer matters only if it could replace a source, or is clearly one too many.
    const double needed = std::clamp(moves_.least_loss(model) / 2, moves_.charge(),
                                     moves_.charge() + tuning::kClearly);
    if (!moves_.grow(model, trial_, needed).tried) return Ending::settled;
    if (beats(trial_, model) && !admit(fit)) return Ending::ghost;
    const bool significant = beats(trial_, model) && !is_too_faint(model);
    if (trial_.summary.inside <= wanted()) {
      const bool keeps_count = trial_.summary.inside == wanted();
      return significant && keeps_count ? take(fit, trial_) : Ending::settled;
    }
    const auto better = [&](const Model& m) {
      return m.summary.inside == wanted() && beats(m, model);
    };
    // Removing the newcomer leads back to the model, unless the fit has moved things about.
    const Index spared = significant ? -1 : trial_.count() - 1;
    if (moves_.shrink(trial_, spare_, significant ? tuning::kSwaps : 1, spared, better)) {
      return take(fit, spare_);
    }
    const bool clear = significant && trial_.summary.score < model.summary.score - tuning::kClearly;
    return clear ? Ending::leftover : Ending::settled;
  }

  /// Deletes or merges a source, or lowers a rank. Returns whether it did.
  bool prune(Fit& fit) {
    Model& model = fit.model;
    const Index inside = model.summary.inside;
    const bool too_many = wanted() > 0 && inside > wanted();
    const auto better = [&](const Model& m) {
      if (too_many) return m.summary.inside < inside && m.summary.score < kInfinity;
      return (wanted() == 0 || m.summary.inside == inside) && beats(m, model);
    };
    const bool may_shrink = wanted() == 0 || model.count() > std::min(wanted(), inside);
    const bool found =
        (may_shrink && moves_.shrink(model, trial_, too_many ? model.count() : 0, -1, better)) ||
        moves_.flatten(model, trial_, better);
    if (found) model.copy(trial_);
    return found;
  }

  static bool beats(const Model& other, const Model& model) {
    const double margin = other.count() == model.count() ? tuning::kSameFit : 0;
    return other.summary.score < model.summary.score - margin;
  }

  static Stop take(Fit& fit, const Model& other) {
    fit.model.copy(other);
    return std::nullopt;
  }

  /// Puts the trial's newcomer to the ghost test. One that is let in under suspicion is noted.
  bool admit(Fit& fit) {
    if (caution_ == Caution::none || !ghosts_.applies(fit.model, trial_)) return true;
    posterior_.evaluate(trial_, false);
    const Suspicion suspicion = ghosts_.suspicion(fit.model, trial_);
    if (suspicion == Suspicion::none) return true;
    if (suspicion == Suspicion::copy || caution_ == Caution::misfits) return false;
    fit.doubted = true;
    return true;
  }

  bool is_too_faint(const Model& model) {
    if (posterior_.evidence().removed == nullptr || trial_.count() <= model.count()) return false;
    posterior_.evaluate(trial_, false);
    return ghosts_.is_too_faint(trial_);
  }

  const Plan& plan_;
  Posterior& posterior_;
  Moves& moves_;
  const GhostTest& ghosts_;
  Model trial_;
  Model spare_;
  Caution caution_ = Caution::none;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
