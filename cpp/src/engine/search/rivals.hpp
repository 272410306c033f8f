#pragma once

#include "engine/model/saturated.hpp"
#include "engine/model/scoring.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// With 2(M - 1) sources, only two dimensions are left to say which directions they fill. If
/// another direction lies in their span, to within sampling error, it can stand in for one of them,
/// and a quite different set fits as well. The error bars, being local, do not show that.
class RivalTest {
 public:
  /// It has no room, and never applies, on an array too large for this plan's models to fill.
  explicit RivalTest(const Plan& plan)
      : plan_(plan),
        most_(plan.most_sources >= plan.manifold.sensors - 1 ? 2 * plan.manifold.sensors : 0),
        steering_(plan.manifold),
        cholesky_(most_),
        root_(most_, most_),
        inverse_(most_, most_),
        block_(2 * plan.manifold.sensors, 2),
        products_(most_, 6),
        reaches_(plan.most_sources) {}

  /// After `Scoring::conclude`. It scans curves only.
  [[nodiscard]] bool finds_one(const Model& model, const Posterior& p,
                               const Scoring& scoring) const {
    const Index r = p.active();
    const Manifold& manifold = plan_.manifold;
    if (most_ == 0 || model.count() < 2 || r != model.count() || manifold.coordinates > 1 ||
        static_cast<double>(r) != p.whitened().live - 2) {
      return false;
    }
    const ConstView gram = p.gram().topLeftCorner(r, r);
    if (!cholesky_.factor(gram, [&](Index i) { return kEpsilon * gram(i, i); })) return true;
    cholesky_.invert(root_.topLeftCorner(r, r), inverse_.topLeftCorner(r, r));
    for (Index k = 0; k < r; ++k) {
      const double deviation = std::sqrt(scoring.variance(model, k, {1}, 0)) * manifold.sharpness;
      reaches_[k] = std::max(tuning::kRivalGap, tuning::kRivalDeviations * deviation);
    }
    for (Index i = 0; i < tuning::kFineScan * plan_.scan->size; ++i) {
      const Point point = finer_point(plan_, i);
      bool apart = plan_.region.distance(point) < 1e-9;
      for (Index k = 0; k < r && apart; ++k)
        apart = manifold.separation(point, model[k].point) > reaches_[k];
      if (apart && is_in_span(point, p)) return true;
    }
    return false;
  }

 private:
  /// Sampling moves a vector b off the span by the variance s bᵀC⁺b / L in each spare dimension,
  /// with C⁺ the inverse within the span.
  [[nodiscard]] bool is_in_span(const Point& point, const Posterior& p) const {
    const Index r = p.active();
    const View beams = products_.topLeftCorner(r, 2);
    const View along = products_.block(0, 2, r, 2);
    View means = products_.block(0, 4, r, 2);
    steering_.lay(block_, point, {1, 0}, 0, 1);
    p.whitened().whitener->whiten_steering(block_);
    multiply(beams, p.f_transposed(), block_);
    multiply(along, inverse_.topLeftCorner(r, r), beams);
    multiply(means, p.sigma(), beams);
    for (Index i = 0; i < r; ++i) means.middleRows(i, 1) *= p.precisions()[i];
    const Sym2 off = pair_products(block_, block_) - pair_products(beams, along);
    const Sym2 error = (p.noise() / p.whitened().snapshots) * pair_products(along, means);
    const Sym2 excess = off - (tuning::kAmbiguousDeviations * tuning::kAmbiguousDeviations) * error;
    return ellipse_of(excess).minor < 0;
  }

  const Plan& plan_;
  Index most_;
  mutable Steering steering_;
  mutable Cholesky cholesky_;
  mutable Matrix root_;
  mutable Matrix inverse_;
  mutable Matrix block_;
  mutable Matrix products_;
  mutable Vector reaches_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
