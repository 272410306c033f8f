#pragma once

#include "engine/search/workbench.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Refits the block search's sources with any correlation between their waveforms. That is the
/// likelihood of the signal subspace, which needs no separation.
class SubspaceFit {
 public:
  explicit SubspaceFit(Workbench& bench) : bench_(bench), correlated_(bench.posterior) {}

  /// Writes a model, and returns whether it is better than the answer.
  bool run(const Answer& plain, Model& model) {
    if (static_cast<double>(plain.model->rank()) > bench_.whitened().live - 2) return false;
    bench_.scoring.minimise(correlated_);
    model.copy(*plain.model);
    model.summary.stamp = 0;
    for (int i = 0; i < tuning::kMostRankRounds; ++i) {
      converged_ =
          bench_.scoring.fit(model, bench_.plan.options.tolerance, tuning::kMostSettlingSteps);
      if (!(model.summary.cost < kInfinity) || !correlated_.write_priors(model, true)) break;
    }
    bench_.penalise(model, correlated_);
    // Independent sources are not penalised for their powers or their waveforms.
    const double allowance = (tuning::kRankPenalty + 1) * static_cast<double>(plain.model->rank());
    return model.summary.inside == plain.inside &&
           model.summary.penalised_cost <
               plain.penalised_cost + allowance * bench_.whitened().dispersion &&
           is_resolved(model);
  }

  [[nodiscard]] bool converged() const { return converged_; }
  [[nodiscard]] const Correlated& objective() const { return correlated_; }

 private:
  /// A close pair with any correlation can meet and cancel, and so fit a chance correlation. Paths
  /// with fewer waveforms than dimensions are no chance.
  bool is_resolved(const Model& model) {
    if (correlated_.waveforms() < model.rank()) return true;
    bench_.scoring.conclude(model, bench_.scratch);
    for (Index k = 1; k < model.count(); ++k) {
      for (Index l = 0; l < k; ++l) {
        if (bench_.are_unresolved(model, k, l)) return false;
      }
    }
    return true;
  }

  Workbench& bench_;
  Correlated correlated_;
  bool converged_ = false;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
