// The descent of a narrowband frame, which stops before what may be a ghost.
#pragma once

#include "engine/search/fit.hpp"
#include "engine/search/ghosts.hpp"
#include "engine/search/lobes.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The refined method's moves as a `Descent` takes them, with the ghost test on each newcomer.
class GuardedMoves {
 public:
  GuardedMoves(const Plan& plan, Posterior& posterior, Moves& moves, const GhostTest& ghosts,
               LobeSearch& lobes)
      : plan_(plan),
        posterior_(posterior),
        moves_(moves),
        ghosts_(ghosts),
        lobes_(lobes),
        trial_(plan.most_sources) {}

  /// Whether newcomers are tested from now on. What they show is noted in `fit`.
  void guard(Fit& fit, bool guarded) {
    fit_ = &fit;
    guarded_ = guarded;
  }

  /// The given count of sources in the region; zero if it is to be found.
  [[nodiscard]] Index wanted() const { return posterior_.whitened().given_count; }

  /// Whether the workspace, and not the array, keeps the model from growing.
  [[nodiscard]] bool is_full(const Model& model) const {
    return model.count() == plan_.most_sources && model.count() < posterior_.whitened().size() - 2;
  }

  /// Writes a model with one more source, if the result says that one was `tried`.
  Growth grow(Model& from, Model& to, Need need) {
    double needed = need == Need::any ? 0 : moves_.penalty();
    // A rival matters only if it could replace a source, or is clearly one too many.
    if (need == Need::rival)
      needed = std::clamp(moves_.least_loss(from) / 2, needed, needed + tuning::kClearly);
    const Growth growth = moves_.grow(from, to, needed);
    // On a wrong lobe, a newcomer would leave a misfit for further sources to fit.
    if (growth.tried && to.count() > from.count() && beats(to, from)) lobes_.run(to, from.count());
    return growth;
  }

  /// As in `Moves`.
  template <class Accept>
  bool shrink(Model& from, Model& to, Index at_least, Index spared, Accept accept) {
    return moves_.shrink(from, to, at_least, spared, accept);
  }
  template <class Accept>
  bool flatten(Model& from, Model& to, Accept accept) {
    return moves_.flatten(from, to, accept);
  }

  /// Whether `other`, which was just fitted, should replace the model.
  [[nodiscard]] bool beats(const Model& other, const Model& model) const {
    const double gain = model.penalised_cost() - other.penalised_cost();
    return other.count() == model.count() ? moves_.exceeds_roughness(gain, other) : gain > 0;
  }

  /// The most sources that a model with `count` is grown to before it is given up.
  [[nodiscard]] Index horizon(Index count) const {
    const WhitenedFrame& e = posterior_.whitened();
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

  /// Judges the newcomer of a trial that is about to replace the model, or to rival its sources.
  Admission admit(const Model& model, Model& trial) {
    const bool short_of_count = model.inside() < wanted();
    if (short_of_count) fit_->short_cost = std::min(fit_->short_cost, model.penalised_cost());
    if (is_ghost(model, trial)) return Admission::ghost;
    return !short_of_count && is_too_faint(model, trial) ? Admission::too_faint : Admission::source;
  }

  /// A large model takes several sources for each scan and refit, whose cost grows with its cube.
  /// It stops where one may be a ghost, or is not clear.
  void add_batch(Model& model, Budget& budget) {
    const Index limit =
        std::min(plan_.most_sources, static_cast<Index>(posterior_.whitened().live) - 2);
    const int spent = budget.used();
    if (model.count() < tuning::kLeastForBatch || posterior_.whitened().removed != nullptr) return;
    for (Index count = model.count(); count < limit && !budget.is_spent(); count = model.count()) {
      // Half as many again; or all that are left, if that would leave only a few for another batch.
      const Index room = limit - count;
      const Index most = std::min(4 * room < 3 * count ? room : count / 2, Index{budget.left()});
      if (most == 0 || !moves_.add_batch(model, trial_, most) || !beats(trial_, model) ||
          ghosts_.may_hold_any(trial_))
        break;
      model.copy(trial_);
      for (Index k = count; k < std::max(model.count(), count + 1); ++k) budget.spend();
    }
    if (budget.used() > spent)
      moves_.settle(model, model.count() == plan_.most_sources ? moves_.penalty() : tuning::kTie);
  }

 private:
  bool is_ghost(const Model& model, Model& trial) {
    if (!guarded_ || !ghosts_.applies(model, trial)) return false;
    posterior_.evaluate(trial, false);
    return ghosts_.is_ghost(model, trial);
  }

  bool is_too_faint(const Model& model, Model& trial) {
    if (posterior_.whitened().removed == nullptr || trial.count() <= model.count()) return false;
    posterior_.evaluate(trial, false);
    return ghosts_.is_too_faint(trial);
  }

  const Plan& plan_;
  Posterior& posterior_;
  Moves& moves_;
  const GhostTest& ghosts_;
  LobeSearch& lobes_;
  Model trial_;
  Fit* fit_ = nullptr;
  bool guarded_ = false;
};

class GuardedDescent {
 public:
  GuardedDescent(const Plan& plan, Posterior& posterior, Moves& moves, const GhostTest& ghosts)
      : lobes_(plan, posterior, moves),
        moves_(plan, posterior, moves, ghosts, lobes_),
        descent_(moves_, plan.most_sources) {}

  /// From a penalised model, on the whitened frame that the moves look at. `first` and `later` say
  /// whether those moves are guarded: a descent that goes on after a ghost must let one pass.
  void run(Fit& fit, bool first, bool later, Budget& budget, bool pause = false) {
    fit.ending = descend(fit, first, later, budget, pause);
    for (Index i = 0; i < tuning::kMostTrials && may_change_lobe(fit) && changes_lobe(fit); ++i) {
      budget.spend();
      fit.ending = descend(fit, later, later, budget, pause);
    }
  }

  [[nodiscard]] Lobes& lobes() { return lobes_.lobes; }

 private:
  Ending descend(Fit& fit, bool first, bool later, Budget& budget, bool pause) {
    for (bool guarded = first; !budget.is_spent(); guarded = later) {
      if (pause && fit.model.count() >= tuning::kLeastForBatch) return Ending::paused;
      moves_.guard(fit, guarded);
      if (guarded && moves_.wanted() == 0) moves_.add_batch(fit.model, budget);
      if (budget.is_spent()) break;
      if (const Stop stop = descent_.step(fit.model, budget)) return *stop;
    }
    return Ending::out_of_moves;
  }

  static bool may_change_lobe(const Fit& fit) {
    return fit.is_finished() && fit.ending != Ending::full && fit.ending != Ending::paused;
  }

  /// Sources that were still missing may have hidden which lobe is right, so all are tried again.
  /// That must come before array error is set aside, which is what a wrong lobe looks like.
  bool changes_lobe(Fit& fit) {
    const LobeSearch::Verdict verdict = lobes_.run(fit.model, 0);
    fit.rivalled = verdict.rivalled || (fit.rivalled && fit.is_cleaned());
    return verdict.moved;
  }

  LobeSearch lobes_;
  GuardedMoves moves_;
  Descent<GuardedMoves, Model> descent_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
