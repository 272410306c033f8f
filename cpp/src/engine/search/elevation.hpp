#pragma once

#include "engine/model/posterior.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Finds sources that are off a fixed elevation, on an array that could measure it. Such a source
/// leaves a residual that copies its waveform, as array error does. But error spreads over all
/// dimensions, and here the steering vector of one other elevation holds most of it.
class ElevationTest {
 public:
  explicit ElevationTest(const Plan& plan)
      : plan_(plan),
        most_(2 * std::min(plan.most_sources, tuning::kMostRefitted)),
        steering_(plan.manifold),
        cholesky_(most_),
        levers_(2 * plan.manifold.sensors, 3),
        vectors_(levers_.rows(), kVectors),
        along_(most_) {
    for (Index i = 0; i < levers_.rows(); ++i) {
      const Vec3 p = plan.manifold.elevation_levers[i / 2];
      put_row(levers_, i, 0, {p.x, p.y, p.z});
    }
    const double reach = std::sqrt(levers_.squaredNorm() / static_cast<double>(levers_.rows()));
    step_ =
        std::min(tuning::kSurfaceStep / (kTurn * reach + kEpsilon), tuning::kWidestStep) / kTurn;
  }

  /// The posterior is at the model. If that `fits`, only the nearest elevations are tried.
  [[nodiscard]] bool finds_another(const Model& model, const Posterior& p, bool fits) const {
    const Index width = 2 * model.count();
    const double freedom = p.whitened().live - static_cast<double>(width + p.coordinates() + 2);
    if (width == 0 || width > most_ || freedom < 1) return false;
    const ConstView gram = p.gram().topLeftCorner(width, width);
    if (!cholesky_.factor_with_ridge(gram, tuning::kGramRidge)) return false;
    const bool wide = !fits || p.whitened().snapshots < tuning::kLeastTestSnapshots;
    const int steps = wide ? std::min(static_cast<int>(0.25 / step_), tuning::kMostElevations) : 1;
    // Each try leaves under this share of a random residual with the chance exp(-kChanceNats) /
    // tries.
    const double tries = 2.0 * steps * static_cast<double>(model.count());
    const double left = std::exp(-2 * (tuning::kChanceNats + std::log(tries)) / freedom);
    for (Index k = 0; k < model.count(); ++k) {
      if (model[k].inside && write_residual(p, k) && best_share(model[k], p, steps) > 1 - left)
        return true;
    }
    return false;
  }

 private:
  enum Column : Index { kResidual, kSteering, kTrial = kSteering + 2, kVectors = kTrial + 2 };

  /// What the data hold of component k's waveform, off every source. False if that is rounding.
  [[nodiscard]] bool write_residual(const Posterior& p, Index k) const {
    const View residual = vectors_.middleCols(kResidual, 1);
    const View filter = vectors_.middleCols(kTrial, 1);
    multiply(filter, p.f(), p.sigma().col(p.columns(k).u));
    p.whitened().covariance->apply(residual, filter);
    const double whole = residual.squaredNorm();
    project(residual, p);
    return residual.squaredNorm() > tuning::kNegligibleMisfit * whole;
  }

  /// Takes from a column its part along the sources.
  void project(const View& x, const Posterior& p) const {
    VectorView along = along_.head(p.blocks().cols());
    multiply(along, p.blocks_transposed(), x);
    cholesky_.solve(along);
    multiply(x, p.blocks(), along, Mode::subtract);
  }

  /// The most of the residual that another elevation explains.
  [[nodiscard]] double best_share(const Component& c, const Posterior& p, int steps) const {
    steering_.lay(vectors_, c.point, {1, 0}, kSteering, kSteering + 1);
    const Vec2 azimuth = phasor(plan_.region.bearing(c.point, 0).azimuth_deg / 360);
    const double fixed = plan_.options.elevation_deg.low / 360;
    const Vec2 from = phasor(fixed);
    double best = 0;
    for (int i = -steps; i < steps; ++i) {
      const Vec2 to = phasor(fixed + (i + 0.5) * step_);
      const Vec3 change{(to.x - from.x) * azimuth.x, (to.x - from.x) * azimuth.y, to.y - from.y};
      if (to.x > 0) best = std::max(best, explained(change, p));
    }
    return best / vectors_.col(kResidual).squaredNorm();
  }

  /// By the steering vector whose direction differs by `change`.
  [[nodiscard]] double explained(Vec3 change, const Posterior& p) const {
    const ConstView levers = levers_;
    for (Index i = 0; i < levers.rows(); i += kLanes) {
      const auto [cosine, sine] =
          phasors(change.x * lanes(levers, i, 0) + change.y * lanes(levers, i, 1) +
                  change.z * lanes(levers, i, 2));
      const Pack a = lanes(vectors_, i, kSteering);
      const Pack ja = lanes(vectors_, i, kSteering + 1);
      lanes(vectors_, i, kTrial) = cosine * a + sine * ja;
      lanes(vectors_, i, kTrial + 1) = cosine * ja - sine * a;
    }
    const View trial = vectors_.middleCols(kTrial, 2);
    p.whitened().whitener->whiten_steering(trial);
    project(vectors_.middleCols(kTrial, 1), p);
    project(vectors_.middleCols(kTrial + 1, 1), p);
    const Sym2 gram = pair_products(trial, trial);
    const auto residual = vectors_.col(kResidual);
    const Vec2 beams{trial.col(0).dot(residual), trial.col(1).dot(residual)};
    return determinant(gram) > 0 ? contract(adjugate(gram), outer(beams)) / determinant(gram) : 0;
  }

  const Plan& plan_;
  Index most_;
  mutable Steering steering_;
  mutable Cholesky cholesky_;
  Matrix levers_;
  mutable Matrix vectors_;
  mutable Vector along_;
  double step_ = 0;  // Between elevations, in turns.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
