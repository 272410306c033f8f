#pragma once

#include "engine/wideband/band_cost.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// What the last source that was added to a fit gained.
struct Newcomer {
  bool tried = false;
  bool beats_chance = false;
  double margin = 0;    ///< Its gain, over what a source must gain.
  bool nearer = false;  ///< Whether that is more than the margin of one before it that fell short.
  bool counts = true;   ///< Whether it gains enough. So does a fit of noise alone.
};

/// A candidate answer.
struct BandFit {
  explicit BandFit(const WidebandPlan& plan) : model(plan.most_sources), powers(plan) {}

  NCBSBL_NOINLINE void copy(const BandFit& other) {
    model.copy(other.model);
    powers.copy(other.powers);
    newest = other.newest;
  }
  [[nodiscard]] Index count() const { return model.count(); }
  [[nodiscard]] Index inside() const { return model.summary.inside; }
  [[nodiscard]] double cost() const { return model.summary.cost; }
  /// It has no penalties, since those follow the misfit of the larger of two fits.
  [[nodiscard]] double penalised_cost() const { return cost(); }
  [[nodiscard]] double dispersion() const { return std::max(model.summary.residual, 1.0); }

  Model model;
  BandPowers powers;
  Newcomer newest;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
