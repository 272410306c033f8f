// Grating lobes, mirror images and high sidelobes: directions far from a source's whose response is
// nearly the same. The coarse scan cannot choose between them, and scoring cannot cross the gap.
#pragma once

#include "engine/model/misfit.hpp"
#include "engine/search/moves.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Finds the other lobes of a source from the responses themselves, so it serves tables, coupled
/// arrays and dead channels as it does lattices.
class Lobes {
 public:
  struct Lobe {
    Point point;
    Vec2 axis;  ///< That of the prior which gives the source's own phases there.
  };

  Lobes(const Plan& plan, Scan& scan)
      : manifold_(plan.manifold),
        grid_(plan.scan->grid),
        period_(grid_.wraps ? plan.region.period() : 0),
        scan_(scan),
        steering_(plan.manifold),
        block_(2 * plan.manifold.sensors, 2) {
    if (manifold_.cosines == Cosines::table && manifold_.table.closed()) period_ = kTurn;
    // A peak loses up to this share of its energy to the scan's step. The scan can prefer a lobe
    // that is as much lower, whose own points then lose that again.
    const double step = grid_.step * manifold_.sharpness / manifold_.least_path;
    const double loss = step * step / (manifold_.angles == 1 ? 4 : 3) +
                        (grid_.depth > 0 ? tuning::kSurfaceStep * tuning::kSurfaceStep / 4 : 0);
    least_ = std::exp(-2 * std::max(loss, tuning::kCurveStep * tuning::kCurveStep / 4));
  }

  /// One period of a uniform line has only low sidelobes.
  [[nodiscard]] bool may_exist(const WhitenedFrame& whitened) const {
    return !manifold_.uniform || !grid_.wraps || whitened.whitener->changes_steering();
  }

  /// Lists the highest other lobes of a source, and returns how many. `column` is its whitened
  /// steering vector.
  Index find(const WhitenedFrame& whitened, const Point& source, const ConstView& column) {
    if (!may_exist(whitened)) return 0;
    VectorView overlaps = scan_.overlaps(whitened, column);
    Index count = 0;
    for (Index best = 0; count < tuning::kMostTrials && overlaps.maxCoeff(&best) > least_;) {
      const Point point = beside(grid_.points[best], source);
      const double overlap = std::exchange(overlaps[best], 0);
      const auto joins = [&](const Point& other) {
        return manifold_.separation(point, other) < tuning::kSameLobe ||
               norm2(product(whitened, halfway(point, other), column)) > overlap;
      };
      if (joins(source) || std::any_of(lobes_.data(), lobes_.data() + count,
                                       [&](const Lobe& lobe) { return joins(lobe.point); }))
        continue;
      lobes_[count++] = {grid_.points[best], unit(product(whitened, point, column))};
    }
    return count;
  }

  [[nodiscard]] const Lobe& operator[](Index i) const { return lobes_[i]; }

  /// Where the cosines repeat, the copy of a point that is nearest to another.
  [[nodiscard]] Point beside(Point point, const Point& other) const {
    if (period_ > 0) point.x = other.x + std::remainder(point.x - other.x, period_);
    return point;
  }

 private:
  [[nodiscard]] Point halfway(const Point& a, const Point& b) const {
    const Vec3 middle = 0.5 * (a + b);
    const bool round = manifold_.cosines == Cosines::ring || manifold_.cosines == Cosines::sphere;
    return {round ? manifold_.nearest_visible(middle) : middle, (a.curvature + b.curvature) / 2};
  }

  /// The correlation of a point's block with a column.
  Vec2 product(const WhitenedFrame& whitened, const Point& point, const ConstView& column) {
    steering_.lay(block_, point, {1, 0}, 0, 1);
    whitened.whitener->whiten_steering(block_);
    const double scale = 1 / std::sqrt(block_.squaredNorm() / 2 * column.squaredNorm());
    return {scale * block_.col(0).dot(column.col(0)), scale * block_.col(1).dot(column.col(0))};
  }

  const Manifold& manifold_;
  const Grid& grid_;
  double period_;  // Of the first coordinate, or zero.
  Scan& scan_;
  Steering steering_;
  Matrix block_;
  std::array<Lobe, tuning::kMostTrials> lobes_;
  double least_ = 0;  // The squared correlation from which a point is tried.
};

/// Refits a model with a source on each of its other lobes.
class LobeSearch {
 public:
  struct Verdict {
    bool moved = false;     ///< The model has changed.
    bool rivalled = false;  ///< Another lobe in the region fits as well.
  };

  LobeSearch(const Plan& plan, Posterior& posterior, Moves& moves)
      : lobes(plan, moves.scan()),
        plan_(plan),
        posterior_(posterior),
        moves_(moves),
        misfit_(moves.misfit()),
        trial_(plan.most_sources) {}

  Lobes lobes;

  /// For the components from `first` on, takes each move that fits clearly better. Of two lobes
  /// that fit alike, it prefers one in the region.
  Verdict run(Model& model, Index first) {
    Verdict verdict;
    if (!lobes.may_exist(posterior_.whitened())) return verdict;
    for (Index k = first; k < model.count() && model.summary.cost < kInfinity; ++k) {
      posterior_.evaluate(model, false);
      const Index count = lobes.find(posterior_.whitened(), model[k].point,
                                     posterior_.f().middleCols(posterior_.columns(k).u, 1));
      for (Index i = 0; i < count && k < model.count(); ++i) try_lobe(model, k, lobes[i], verdict);
    }
    posterior_.evaluate(model, false);
    return verdict;
  }

 private:
  void try_lobe(Model& model, Index k, const Lobes::Lobe& lobe, Verdict& verdict) {
    trial_.copy(model);
    trial_.change(k).point = lobe.point;
    trial_.change(k).prior.axis = lobe.axis;
    moves_.settle(trial_);
    if (trial_.count() != model.count() || !(trial_.penalised_cost() < kInfinity) ||
        is_same_answer(trial_[k].point, model[k].point))
      return;
    const double gain = model.summary.cost - trial_.summary.cost +
                        tuning::kRankPenalty * static_cast<double>(model.rank() - trial_.rank());
    const bool tied = std::abs(gain) < chance(gain > 0 ? trial_ : model, k);
    verdict.rivalled = verdict.rivalled || (tied && trial_[k].inside && model[k].inside);
    const Index wanted = posterior_.whitened().given_count;
    const bool takes =
        tied && trial_.inside() != model.inside()
            ? trial_.inside() > model.inside() && (wanted == 0 || model.inside() < wanted)
            : gain > tuning::kSameFit;
    if (!takes) return;
    model.copy(trial_);
    verdict.moved = true;
  }

  /// The region reports all aliases of a point as one direction, and says itself if that is a
  /// guess.
  [[nodiscard]] bool is_same_answer(const Point& a, const Point& b) const {
    const Manifold& manifold = plan_.manifold;
    const auto reported = [&](const Point& point) -> Point {
      return {manifold.flat() ? plan_.region.nearest_alias(point) : Vec3(point), point.curvature};
    };
    return manifold.separation(lobes.beside(reported(a), reported(b)), reported(b)) <
           tuning::kLobeTop;
  }

  /// By how much the wrong one of two lobes can win. The difference of their costs is normal, with
  /// a mean -μ and a variance 2μ, so whatever μ is, it passes d²/2 no more often than d deviations.
  double chance(Model& better, Index k) {
    posterior_.evaluate(better, false);
    const Misfit misfit = misfit_.measure(better.count());
    return tuning::kChanceDeviations * tuning::kChanceDeviations / 2 *
           (posterior_.whitened().dispersion + misfit.inflation(posterior_, k, better[k].power()));
  }

  const Plan& plan_;
  Posterior& posterior_;
  Moves& moves_;
  const MisfitTest& misfit_;
  Model trial_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
