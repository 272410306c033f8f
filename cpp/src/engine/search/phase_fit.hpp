// The refined method with known phases.
#pragma once

#include "engine/model/phases.hpp"
#include "engine/search/describe.hpp"
#include "engine/search/workbench.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The cost of independent sources, some of whose phases at the origin are known. The axis of such
/// a source is then a function of its direction, and no parameter of its own.
class KnownPhases final : public Objective {
 public:
  explicit KnownPhases(Workbench& bench) : bench_(bench) {}

  /// Turns each axis to where its direction puts it.
  void constrain(Model& model) const {
    for (Index k = 0; k < model.count(); ++k) {
      if (!std::isnan(model[k].known_phase))
        model.change(k).prior.axis = axis_of_phase(model[k].known_phase, bearing(model[k]).turns);
    }
  }

  void evaluate(Model& model, bool learn) override {
    if (model.summary.stamp == 0) constrain(model);
    bench_.independent.evaluate(model, learn);
  }

  /// By the chain rule, each direction takes a share of its axis's row and column, which are then
  /// replaced by those of a parameter that stays still.
  void linearise(const Model& model, Derivatives& out) override {
    bench_.independent.linearise(model, out);
    const Index size = out.layout.size();
    View fisher = out.fisher.topLeftCorner(size, size);
    for (Index j = 1; j < size; ++j) {
      for (Index i = 0; i < j; ++i) fisher(i, j) = fisher(j, i);
    }
    for (Index k = 0; k < model.count(); ++k) {
      if (std::isnan(model[k].known_phase)) continue;
      const Ellipse& p = model[k].prior;
      const double unit = p.minor > 0 ? (p.major - p.minor) / std::sqrt(p.major * p.minor) : 1;
      const Step slopes = bearing(model[k]).turns_slope;
      const Index turn = out.layout[k].turn;
      for (int d = 0; d < bench_.plan.manifold.coordinates; ++d) {
        const Index row = out.layout[k].direction + d;
        const double share = unit * kTurn * slopes[d];
        out.descent[row] += share * out.descent[turn];
        fisher.middleRows(row, 1) += share * fisher.middleRows(turn, 1);
        fisher.col(row) += share * fisher.col(turn);
      }
      fisher.middleRows(turn, 1).setZero();
      fisher.col(turn).setZero();
      fisher(turn, turn) = 1;
      out.descent[turn] = 0;
    }
  }

 private:
  [[nodiscard]] Bearing bearing(const Component& c) const {
    return bench_.plan.region.bearing(c.point, tuning::kExactDeviation);
  }

  Workbench& bench_;
};

/// Refits an answer with the known phases, and tests them by the likelihood ratio.
class PhaseFit {
 public:
  struct Result {
    Answer answer;  ///< The one that was given, if the phases are contradicted.
    bool contradicted = false;
  };

  PhaseFit(const Plan& plan, Scan& scan, Watch& watch)
      : bench_(plan, scan, watch),
        objective_(bench_),
        match_(plan, std::max(plan.most_sources, plan.most_blocks)),
        places_(plan.most_sources),
        model_(bench_.capacity),
        stepped_(bench_.capacity) {
    bench_.scoring.minimise(objective_);
  }

  /// Other models keep their measured phases, which are only tested.
  Result run(const Answer& free) {
    const Model& model = *free.model;
    Index count = 0;
    for (Index k = 0; k < model.count(); ++k) {
      if (model[k].inside) places_[count++] = k;
    }
    const Describer describer(free, bench_.plan, 0);
    match_.match(count, [&](Index i) { return describer.describe(places_[i]).block; });
    if (count == 0 || match_.includes_phaseless()) return {free, count > 0};
    if (free.correlated != nullptr || free.carriers != nullptr || model.count() > bench_.capacity)
      return {free, match_.is_contradicted()};
    return refit(free, count);
  }

  /// For sources that are no model's.
  bool is_contradicted_by(const Block* blocks, Index count) {
    match_.match(count, [&](Index i) { return blocks[i]; });
    return match_.is_contradicted();
  }

 private:
  Result refit(const Answer& free, Index count) {
    const Posterior& p = *free.posterior;
    Answer answer = free;
    double inflation = 0;
    bench_.look_at(p.whitened());
    model_.copy(*free.model);
    model_.summary.stamp = 0;
    bench_.posterior.evaluate(model_, false);
    const double free_cost = model_.summary.cost;
    for (Index i = 0; i < count; ++i) {
      if (std::isnan(match_[i])) continue;
      const Index k = places_[i];
      model_.change(k).known_phase = match_[i];
      inflation = std::max(inflation, free.misfit.inflation(p, k, model_[k].power()));
      // A far origin turns the phase so fast with direction that it comes round again nearby.
      const ErrorBars bars(free, k, model_[k].power(), bench_.plan.region);
      answer.rivalled = answer.rivalled ||
                        tuning::kChanceDeviations * std::sqrt(bars.reference_variance()) > kPi / 2;
    }
    const bool converged =
        bench_.scoring.fit(model_, bench_.plan.options.tolerance, tuning::kMostPolishingSteps);
    const double deviance = 2 * (model_.summary.cost - free_cost) /
                            (p.whitened().dispersion * (free.variance_factor + inflation));
    if (model_.count() != free.model->count() || !(deviance < kInfinity) ||
        exceeds_chance(deviance / match_.matched(), match_.matched(), kInfinity))
      return {free, true};
    bench_.scoring.conclude(model_, stepped_);
    objective_.constrain(stepped_);
    answer.model = &stepped_;
    answer.posterior = &bench_.posterior;
    answer.scoring = &bench_.scoring;
    answer.converged = free.converged && converged;
    return {answer};
  }

  Workbench bench_;
  KnownPhases objective_;
  PhaseMatch match_;
  Buffer<Index> places_;  // Of the sources in the region.
  Model model_;
  Model stepped_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
