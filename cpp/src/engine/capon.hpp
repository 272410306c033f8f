#pragma once

#include "posterior.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A start with all sources at once, for scenes with more of them than sensors. There, adding one at
/// a time can end in a false minimum. The peaks of the non-circular Capon spectrum, one over the
/// least eigenvalue of BᵀR⁻¹B, are not led astray by sources still missing.
class CaponStart {
 public:
  CaponStart(const Plan& plan, const Moments& moments)
      : plan_(plan),
        moments_(moments),
        // A model of this plan cannot fill half the dimensions of a larger array.
        size_(plan.manifold.dimensions == 1 && moments.size < 4 * plan.most_sources ? moments.size : 0),
        steering_(plan.manifold, moments.mask.data()),
        cholesky_(size_),
        root_(size_, size_),
        inverse_(size_, size_),
        vectors_(size_, 4) {}

  /// Writes the highest peaks as rank-one components. False if it does not apply.
  bool propose(Model& model) {
    // Capon's peaks are much narrower than a beam.
    constexpr Index kFiner = 4;
    constexpr double kRidge = 1e-6;
    if (size_ == 0 || !cholesky_.factor(moments_.covariance, size_, [](Index) { return kRidge; })) {
      return false;
    }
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

 private:
  [[nodiscard]] Component block_at(Vec3 point) const {
    const double* u = vectors_.column(0);
    const double* v = vectors_.column(1);
    steering_.columns(point, {1, 0}, vectors_.column(0), vectors_.column(1));
    multiply(vectors_.from(0, 2), inverse_, plain(vectors_), size_, size_, 2);
    const Ellipse e = ellipse_of({inner(u, vectors_.column(2), size_), inner(u, vectors_.column(3), size_),
                                  inner(v, vectors_.column(3), size_)});
    return {point, {e.minor > 0 ? 1 / e.minor : 0, 0, quarter_turn(e.axis)}};
  }

  void keep(Model& model, const Component& peak) const {
    if (model.count() < std::min(plan_.most_sources, static_cast<Index>(moments_.live()) - 2)) {
      model.add(peak);
      return;
    }
    Index lowest = 0;
    for (Index k = 1; k < model.count(); ++k) lowest = model[k].power() < model[lowest].power() ? k : lowest;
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
