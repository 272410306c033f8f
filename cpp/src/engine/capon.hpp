#pragma once

#include "../significance.hpp"
#include "posterior.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A start with all sources at once, for scenes with more of them than sensors. There, adding one
/// at a time can end in a false minimum. The peaks of the non-circular Capon spectrum, one over the
/// least eigenvalue of BᵀR⁻¹B, are not led astray by sources still missing.
class CaponStart {
 public:
  CaponStart(const Plan& plan, const Moments& moments)
      : plan_(plan),
        moments_(moments),
        // A model of this plan cannot fill half the dimensions of a larger array.
        size_(plan.manifold.dimensions == 1 && moments.size < 4 * plan.most_sources ? moments.size
                                                                                    : 0),
        steering_(plan.manifold, moments.mask.data()),
        cholesky_(size_),
        root_(size_, size_),
        inverse_(size_, size_),
        vectors_(size_, 4) {}

  /// Writes the highest peaks as rank-one components. False if it does not apply.
  bool propose(Model& model) {
    // Capon's peaks are much narrower than a beam.
    constexpr Index kFiner = 4;
    if (!factor()) return false;
    cholesky_.invert(root_, inverse_);
    const Grid& grid = plan_.scan->grid;
    const Index count = kFiner * plan_.scan->size;
    const auto at = [&](Index i) {
      if (!grid.wraps && (i < 0 || i == count)) return Component{};
      i = (i + count) % count;
      const double offset = (static_cast<double>(i % kFiner) + 0.5) / kFiner - 0.5;
      return block_at(plan_.manifold.moved(grid.points[i / kFiner], offset * grid.step, 0));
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
    return model.count() > 0;
  }

  /// Whether a fitted model's cost is further above that of C = R than chance allows. So crowded a
  /// model leaves too small a residual for any other test of fit.
  bool rejects(const Model& model) {
    const double n = moments_.live();
    if (moments_.snapshots < 2 * n || moments_.dead_count > 0 || !factor()) return false;
    double least_cost = n;
    for (Index i = 0; i < size_; ++i) least_cost -= std::log(cholesky_.inverse_pivots()[i]);
    const double freedom = std::max(1.0, n * (n + 1) / 2 - 3 * static_cast<double>(model.count()));
    // Twice the excess is χ², with Bartlett's correction; the margin is for its approximations.
    constexpr double kMargin = 1.5;
    const double deviance =
        (2 * model.fit.cost / moments_.snapshots - least_cost) * (moments_.snapshots - n / 3);
    return exceeds_chance(deviance / (kMargin * freedom), freedom, kInfinity);
  }

 private:
  bool factor() {
    return size_ > 0 && cholesky_.factor(moments_.covariance, size_, [](Index) { return 1e-6; });
  }

  [[nodiscard]] Component block_at(Vec3 point) const {
    const double* u = vectors_.column(0);
    const double* v = vectors_.column(1);
    steering_.columns(point, {1, 0}, vectors_.column(0), vectors_.column(1));
    multiply(vectors_.from(0, 2), inverse_, plain(vectors_), size_, size_, 2);
    const Ellipse e =
        ellipse_of({inner(u, vectors_.column(2), size_), inner(u, vectors_.column(3), size_),
                    inner(v, vectors_.column(3), size_)});
    return {point, {e.minor > 0 ? 1 / e.minor : 0, 0, quarter_turn(e.axis)}};
  }

  void keep(Model& model, const Component& peak) const {
    if (model.count() < std::min(plan_.most_sources, static_cast<Index>(moments_.live()) - 2)) {
      model.add(peak);
      return;
    }
    Index lowest = 0;
    for (Index k = 1; k < model.count(); ++k)
      lowest = model[k].power() < model[lowest].power() ? k : lowest;
    if (model[lowest].power() < peak.power()) model.change(lowest) = peak;
  }

  const Plan& plan_;
  const Moments& moments_;
  Index size_;
  Steering steering_;
  Cholesky cholesky_;
  Matrix root_;
  Matrix inverse_;
  Matrix vectors_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
