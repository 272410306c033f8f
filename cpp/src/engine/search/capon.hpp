#pragma once

#include "engine/model/posterior.hpp"
#include "engine/model/saturated.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A start with all sources at once, for crowded scenes. The peaks of the non-circular Capon
/// spectrum, one over the least eigenvalue of BᵀR⁻¹B, are not led astray by sources still missing.
class CaponStart {
 public:
  CaponStart(const Plan& plan, const Posterior& posterior, SaturatedModel& saturated)
      : plan_(plan),
        posterior_(posterior),
        saturated_(saturated),
        steering_(plan.manifold),
        vectors_(2 * plan.manifold.sensors, 4) {}

  /// Writes the highest peaks as rank-one components, for the whitened frame that the posterior
  /// looks at. False if it does not apply: it scans curves only.
  bool propose(Model& model) {
    if (plan_.manifold.coordinates > 1 || !saturated_.factor(posterior_.whitened())) return false;
    write_peaks(model, saturated_.invert());
    return model.count() > 0;
  }

 private:
  void write_peaks(Model& model, const ConstView& inverse) {
    const Grid& grid = plan_.scan->grid;
    const Index count = tuning::kFineScan * plan_.scan->size;
    const auto at = [&](Index i) {
      if (!grid.wraps && (i < 0 || i == count)) return Component{};
      return block_at(finer_point(plan_, (i + count) % count), inverse);
    };
    model.clear(1);
    Component before = at(-1);
    Component here = at(0);
    for (Index i = 1; i <= count; ++i) {
      const Component after = at(i);
      if (here.power() > before.power() && here.power() >= after.power()) keep(model, here);
      before = here;
      here = after;
    }
  }

  Component block_at(const Point& point, const ConstView& inverse) {
    const View b = vectors_.leftCols(2);
    const View h = vectors_.rightCols(2);
    steering_.lay(b, point, {1, 0}, 0, 1);
    posterior_.whitened().whitener->whiten_steering(b);
    multiply(h, inverse, b);
    const Ellipse e = ellipse_of(pair_products(b, h));
    return {point, {e.minor > 0 ? 1 / e.minor : 0, 0, quarter_turn(e.axis)}};
  }

  /// Adds a peak, in place of the lowest if the model is full.
  void keep(Model& model, const Component& peak) const {
    const auto identifiable = static_cast<Index>(posterior_.whitened().live) - 2;
    if (model.count() < std::min(plan_.most_sources, identifiable)) {
      model.add(peak);
      return;
    }
    Index lowest = 0;
    for (Index k = 1; k < model.count(); ++k) {
      if (model[k].power() < model[lowest].power()) lowest = k;
    }
    if (model[lowest].power() < peak.power()) model.change(lowest) = peak;
  }

  const Plan& plan_;
  const Posterior& posterior_;
  SaturatedModel& saturated_;
  Steering steering_;
  Matrix vectors_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
