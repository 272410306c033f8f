// The descent of a narrowband frame.
#pragma once

#include "engine/search/fit.hpp"
#include "engine/search/lobes.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The refined method's moves as a `Descent` takes them. A fit has sources and may have array
/// error, and it grows by whichever of the two gains more.
class BlockMoves {
 public:
  BlockMoves(const Plan& plan, Posterior& posterior, Moves& moves)
      : lobes(plan, posterior, moves),
        plan_(plan),
        posterior_(posterior),
        moves_(moves),
        trial_(plan.most_sources) {}

  LobeSearch lobes;

  /// Moves change this fit of the frame from now on. `tolerance` is the largest share of a source
  /// that array error may be.
  void start(Fit& fit, const WhitenedFrame& whitened, double tolerance) {
    fit_ = &fit;
    whitened_ = &whitened;
    tolerance_ = tolerance;
  }

  /// The given count of sources in the region; zero if it is to be found.
  [[nodiscard]] Index wanted() const { return posterior_.whitened().given_count; }

  /// Whether the workspace, and not the array, keeps the model from growing.
  [[nodiscard]] bool is_full(const Model& model) const {
    return model.count() == plan_.most_sources && model.count() < posterior_.whitened().size() - 2;
  }

  /// Writes a model with one more source, if the result says that one was `tried`.
  Growth grow(Model& from, Model& to, Need need) {
    double needed = need == Need::any ? 0 : moves_.penalty() + moves_.penalties().floor();
    // A rival matters only if it could replace a source, or is clearly one too many.
    if (need == Need::rival)
      needed = std::clamp(moves_.least_loss(from) / 2, needed, needed + tuning::kClearly);
    const Growth growth = moves_.grow(from, to, needed);
    // On a wrong lobe, a newcomer would leave a misfit for further sources to fit.
    if (growth.tried && to.count() > from.count() && beats(to, from)) lobes.run(to, from.count());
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

  /// `trial` is about to replace the fit's model, or to rival its sources. If the model does better
  /// without the newcomer, this makes that move instead, and returns true.
  bool replaces_newcomer(Model& model, const Model& trial) {
    if (model.inside() < wanted())
      fit_->short_cost = std::min(fit_->short_cost, model.penalised_cost());
    if (fit_->has_error() || !error_gains_more(model, trial)) return false;
    // A wrong lobe looks like array error, and so do two sources that are fitted as one.
    if (!changes_lobe() && !splits_a_source(model)) fit_array_error();
    return true;
  }

  /// Estimates the array error of the fit's sources afresh, and refits them without it.
  void fit_array_error() {
    Fit& fit = *fit_;
    const bool supported = !fit.is_unsupported() || fit.model.inside() < wanted();
    trial_.copy(fit.model);
    posterior_.look_at(*whitened_);
    posterior_.evaluate(trial_, false);
    const bool measured = moves_.misfit().write_array_error(trial_.count(), fit.array_error);
    moves_.look_at(whitened_->without(fit.array_error));
    if (!measured) return;
    moves_.settle(fit.model);
    // Earlier penalised costs are of another whitened frame, so only their verdict is kept.
    fit.short_cost = supported ? kInfinity : -kInfinity;
  }

  /// Sources that were still missing may have hidden which lobe is right, so all are tried again.
  bool changes_lobe() {
    const LobeSearch::Verdict verdict = lobes.run(fit_->model, 0);
    fit_->rivalled = verdict.rivalled || (fit_->rivalled && fit_->has_error());
    return verdict.moved;
  }

  /// A large model takes several sources for each scan and refit, whose cost grows with its cube.
  /// It stops where they are not clear, or array error gains more.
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
          error_gains_more(model, trial_))
        break;
      model.copy(trial_);
      for (Index k = count; k < std::max(model.count(), count + 1); ++k) budget.spend();
    }
    if (budget.used() > spent)
      moves_.settle(model, model.count() == plan_.most_sources ? moves_.penalty() : tuning::kTie);
  }

 private:
  /// Whether array error would gain more than each of the trial's newcomers, and can be as strong.
  /// That is within the tolerance, or wherever the newcomer would leave most of the misfit.
  bool error_gains_more(Model& model, const Model& trial) {
    double strongest = 0;
    double newcomer = kInfinity;
    for (Index k = 0; k < model.count(); ++k) strongest = std::max(strongest, model[k].power());
    for (Index k = model.count(); k < trial.count(); ++k)
      newcomer = std::min(newcomer, trial[k].power());
    const auto may_be = [&](double share) {
      return tolerance_ > 0 && newcomer < std::max(tolerance_, share / 2) * strongest;
    };
    const double residual = model.summary.residual;  // It bounds the misfit, and costs nothing.
    if (!may_be(residual / (posterior_.whitened().trace - residual))) return false;
    posterior_.evaluate(model, false);
    const Misfit misfit = moves_.misfit().measure(model.count());
    const auto added = static_cast<double>(trial.count() - model.count());
    return may_be(misfit.share()) && added * misfit.gain > model.summary.cost - trial.summary.cost;
  }

  /// Takes a split that is not the source's own array error: its parts are of like power, and it
  /// gains more than that error could.
  bool splits_a_source(Model& model) {
    const Index k = wanted() == 0 ? moves_.split(model, trial_) : -1;
    if (k < 0 || trial_.count() <= model.count() ||
        trial_[model.count()].power() < tolerance_ * trial_[k].power())
      return false;
    posterior_.evaluate(model, false);
    const Misfit misfit = moves_.misfit().measure(model.count());
    // A split's values are complex, so half of that error falls on each part of them.
    const double raised = misfit.inflation(posterior_, k, model[k].power()) / 2;
    if (!(model.penalised_cost() - trial_.penalised_cost() > raised * moves_.penalty()))
      return false;
    model.copy(trial_);
    return true;
  }

  const Plan& plan_;
  Posterior& posterior_;
  Moves& moves_;
  Model trial_;
  Fit* fit_ = nullptr;
  const WhitenedFrame* whitened_ = nullptr;  // With any array error in it.
  double tolerance_ = 0;
};

class BlockDescent {
 public:
  BlockDescent(const Plan& plan, Posterior& posterior, Moves& moves)
      : moves_(plan, posterior, moves), descent_(moves_, plan.most_sources) {}

  /// From a penalised model. The moves must be looking at `whitened`, without the fit's array
  /// error.
  void run(Fit& fit, const WhitenedFrame& whitened, double tolerance, Budget& budget, bool pause) {
    moves_.start(fit, whitened, tolerance);
    fit.ending = descend(fit, budget, pause);
    for (Index i = 0; i < tuning::kMostTrials && may_change_lobe(fit) && moves_.changes_lobe();
         ++i) {
      budget.spend();
      fit.ending = descend(fit, budget, pause);
    }
  }

  [[nodiscard]] Lobes& lobes() { return moves_.lobes.lobes; }

 private:
  Ending descend(Fit& fit, Budget& budget, bool pause) {
    Model& model = fit.model;
    while (!budget.is_spent()) {
      if (pause && model.count() >= tuning::kLeastForBatch) return Ending::paused;
      if (moves_.wanted() == 0) moves_.add_batch(model, budget);
      if (budget.is_spent()) break;
      const Index before = model.count();
      if (const Stop stop = descent_.step(model, budget)) return *stop;
      if (fit.has_error() && model.count() > before) moves_.fit_array_error();
    }
    return Ending::out_of_moves;
  }

  static bool may_change_lobe(const Fit& fit) {
    return fit.is_finished() && fit.ending != Ending::full && fit.ending != Ending::paused;
  }

  BlockMoves moves_;
  Descent<BlockMoves, Model> descent_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
