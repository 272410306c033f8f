#pragma once

#include "engine/paths/path_fitter.hpp"
#include "engine/paths/path_search.hpp"
#include "engine/paths/path_solver.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Finds paths that are off a fixed elevation, on an array that could measure it, by fitting them
/// again with the elevation free. Several paths at the wrong elevation can mimic one at the right
/// one, so the fit of one path is always tried too.
class LiftedFits {
 public:
  LiftedFits(const Plan& plan, Index most_signatures)
      : plan_(plan),
        lifted_(*plan.paths->lifted),
        most_paths_(std::min(plan.paths->most_paths, tuning::kMostHidden)),
        model_(*plan.paths, *plan.paths->lifted_cosines, 0, 0),
        fitter_(model_, most_paths_),
        paths_(kSize * most_paths_),
        found_(most_signatures) {
    const double step = std::min(tuning::kBeamReach / lifted_.sharpness, kPi / 4);
    starts_ = std::min(static_cast<int>(std::ceil(kPi / step)), tuning::kMostElevationStarts);
    for (Index lane = 0; lane < kSize; ++lane) fits_[lane].paths = &paths_[lane * most_paths_];
  }

  /// Tests the answers at these places in the solver.
  void run(PathSolver& solver, const Index* places, Index count) {
    Index largest = 1;
    for (Index i = 0; i < count; ++i) {
      found_[i] = false;
      largest = std::max(largest, solver[places[i]].count);
    }
    std::array<Index, kSize> owners{};
    Index waiting = 0;
    const auto fit = [&](const Job* jobs, Index lanes) {
      fitter_.fit(jobs, lanes);
      for (Index lane = 0; lane < lanes; ++lane) {
        const Index i = owners[lane];
        found_[i] = found_[i] || outdoes(jobs[lane], solver.search(places[i]), solver.test());
      }
      waiting = 0;
    };
    JobQueue<kSize, decltype(fit)> queue(fit);
    for (Index size = 1; size <= std::min(largest, most_paths_); ++size) {
      for (Index i = 0; i < count; ++i) {
        const PathSearch& search = solver.search(places[i]);
        if (size == 1 ? search.findings().moves == 0 : search.best().count != size) continue;
        const double goal = goal_of(search, size);
        for (int start = 0; start < starts_ && goal > 0; ++start) {
          owners[waiting] = i;
          queue.push({&search.data, &lift(search, size, start, fits_[waiting++]), goal});
        }
      }
      queue.flush();
    }
  }

  [[nodiscard]] bool finds_another(Index i) const { return found_[i]; }

 private:
  static constexpr Index kSize = Wide<float>::kSize;

  /// What chance leaves of the residual less than once in a thousand. Zero if no
  /// fit can show that.
  [[nodiscard]] double goal_of(const PathSearch& search, Index size) const {
    const double values = search.data.live - static_cast<double>((lifted_.coordinates + 2) * size);
    const double residual = search.rung(size).residual;
    if (values < 1 || residual < tuning::kSingleResidual * search.data.energy) return 0;
    const double nats = tuning::kChanceNats + static_cast<double>(size - 1);
    return std::min(residual * std::exp(-2 * nats / values),
                    residual - 2 * nats * search.data.floor);
  }

  /// The first path goes to one of the starting elevations.
  PathFit& lift(const PathSearch& search, Index size, int start, PathFit& fit) const {
    const Manifold& fixed = plan_.manifold;
    fit.count = size;
    for (Index k = 0; k < size; ++k) {
      const Point& from = size == 1 ? search.findings().first : search.best().paths[k].point;
      Vec3 direction = fixed.direction(fixed.nearest_visible(from), fixed.side);
      if (k == 0) {
        const Vec2 level = unit({direction.x, direction.y});
        const Vec2 up = phasor(((start + 0.5) / starts_ - 0.5) / 2);
        direction = {up.x * level.x, up.x * level.y, up.y};
      }
      fit.paths[k].point = {lifted_.point_toward(direction),
                            from.curvature * fixed.curvature_unit / lifted_.curvature_unit};
    }
    return fit;
  }

  /// One lifted path must also do about as well as all of the answer's, which may be a close pair.
  static bool outdoes(const Job& job, const PathSearch& search, PathTest& test) {
    const PathFit& fit = *job.fit;
    const Index count = search.best().count;
    return fit.residual < job.goal &&
           (count <= fit.count ||
            !(test.margin(search.noise(), {fit.count, fit.residual}, search.rung(count)) > 0));
  }

  const Plan& plan_;
  const Manifold& lifted_;
  Index most_paths_;
  int starts_ = 0;
  PathModel<float> model_;
  PathFitter<float> fitter_;
  Buffer<Path> paths_;
  std::array<PathFit, kSize> fits_;
  Buffer<bool> found_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
