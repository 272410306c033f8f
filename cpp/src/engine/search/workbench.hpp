#pragma once

#include "engine/search/answer.hpp"
#include "engine/search/penalties.hpp"
#include "engine/search/scan.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The `Scoring::separation` that chance gives one source's parts as seldom as it splits a source.
inline double least_separation(const Plan& plan, const WhitenedFrame& whitened) {
  return 2 * std::log(tuning::kSplitOdds / plan.options.false_alarm) * whitened.dispersion;
}

/// What the refits of an answer share. It is apart from the search's own, so a refit that is given
/// up leaves that answer as it was.
struct Workbench {
  Workbench(const Plan& of, Scan& search_scan, Watch& watch)
      : plan(of),
        capacity(std::min(plan.most_sources, tuning::kMostRefitted)),
        posterior(plan.manifold, capacity, watch),
        independent(posterior),
        scoring(plan, independent, &watch),
        penalties(plan, posterior),
        misfit(posterior, plan.manifold.sensors),
        scan(search_scan),
        scratch(capacity) {}

  void look_at(const WhitenedFrame& whitened) {
    posterior.look_at(whitened);
    penalties.update(whitened);
  }

  [[nodiscard]] const WhitenedFrame& whitened() const { return posterior.whitened(); }

  /// Brings the objective and the posterior to a model, and adds its penalties.
  void penalise(Model& model, Objective& objective) {
    model.summary.stamp = 0;
    objective.evaluate(model, false);
    penalties.penalise(model);
  }

  /// Brings the posterior to a model in which every source is circular, or only those that turn.
  void look_at_circular(const Model& model, bool all) {
    scratch.copy(model);
    scratch.summary.stamp = 0;
    for (Index k = 0; k < model.count(); ++k) {
      const double half = model[k].power() / 2;
      if (all || model[k].turns) scratch.change(k).prior = {half, half};
    }
    posterior.evaluate(scratch, false);
  }

  /// After `Scoring::conclude`: whether two components' directions may be one, or gain
  /// under `margin` nats more than chance by being two.
  [[nodiscard]] bool are_unresolved(const Model& model, Index k, Index l, double margin = 0) const {
    return posterior.are_close(k, l) &&
           scoring.separation(model, k, l) < least_separation(plan, whitened()) + 2 * margin;
  }

  /// The best new block, inside the region or out, for the model that the posterior is at.
  Proposal propose() {
    const Proposals best = scan.run(posterior.fitted());
    return best.outside.gain > best.inside.gain ? best.outside : best.inside;
  }

  const Plan& plan;
  Index capacity;
  Posterior posterior;
  Independent independent;
  Scoring scoring;
  Penalties penalties;
  MisfitTest misfit;
  Scan& scan;
  Model scratch;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
