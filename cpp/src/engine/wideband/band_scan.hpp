#pragma once

#include "engine/wideband/band_cost.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Where the grid has a source that would gain most, beside those of a model.
class BandScan {
 public:
  BandScan(const WidebandPlan& plan, const Bins& bins, Watch& watch)
      : plan_(plan),
        bins_(bins),
        watch_(watch),
        gains_(static_cast<Index>(plan.grid.points.size())),
        observed_(1, plan.manifold.sensors),
        response_(plan.manifold.sensors) {}

  void run(BandCost& cost, Model& model) {
    gains_.setZero();
    cost.evaluate_and(model, [&](Index g, const BinFit& fit) { add(g, fit); });
  }

  [[nodiscard]] bool reaches_outside() const {
    const char* inside = plan_.grid.inside.data();
    return std::any_of(inside, inside + gains_.size(),
                       [](char is_inside) { return is_inside == 0; });
  }

  /// The best point of those that `allows(is inside the region)`; null if there is none.
  template <class Allows>
  [[nodiscard]] const Point* best(Allows allows) const {
    Index best = -1;
    for (Index n = 0; n < gains_.size(); ++n) {
      if (allows(plan_.grid.inside[n] != 0) && (best < 0 || gains_[n] > gains_[best])) best = n;
    }
    return best < 0 ? nullptr : &plan_.grid.points[best];
  }

 private:
  /// A bin's eigenvalue is λ = aᴴC⁻¹RC⁻¹a / aᴴC⁻¹a. If that is over 1, the best power gains
  /// λ - 1 - log λ, which is near (λ - 1)² / (λ + 1).
  void add(Index g, const BinFit& fit) {
    const Index m = bins_.sensors;
    const ComplexPack* inverse = fit.inverse();
    const ComplexPack* excess = observed_[0];
    multiply(observed_[0], fit.excess(), inverse, m);
    for (Index n = 0; n < gains_.size() && !watch_.stops_before(4 * m * m); ++n) {
      Pack expected = splat(0);
      Pack beyond = splat(0);
      for (Index i = 0; i < m; ++i) {
        const Index channel = bins_.channel(i);
        const double lag = dot(plan_.manifold.positions[channel], plan_.grid.points[n]) +
                           plan_.manifold.offsets[channel];
        response_[i] = phasors(bins_[g].ratio * lag);
        expected = fused(splat(0.5), inverse[i * m + i].re, expected);
        beyond = fused(splat(0.5), excess[i * m + i].re, beyond);
        for (Index j = 0; j < i; ++j) {
          const ComplexPack pair = response_[i] * conj(response_[j]);
          expected =
              expected + fused(pair.re, inverse[i * m + j].re, pair.im * inverse[i * m + j].im);
          beyond = beyond + fused(pair.re, excess[i * m + j].re, pair.im * excess[i * m + j].im);
        }
      }
      const Pack rise = larger(beyond / expected, 0.0);
      gains_[n] += sum_of(bins_[g].used * square(rise) / (rise + 2));
    }
  }

  const WidebandPlan& plan_;
  const Bins& bins_;
  Watch& watch_;
  Vector gains_;
  Squares observed_;
  Buffer<ComplexPack> response_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
