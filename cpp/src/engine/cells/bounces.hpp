#pragma once

#include "engine/linalg/sine.hpp"
#include "engine/paths/bounce_fitter.hpp"
#include "engine/paths/path_solver.hpp"
#include "engine/paths/verdicts.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Finds the cells that one two-bounce return explains better than their targets do.
class Bounces {
 public:
  /// A cell's best such return, under any fold of its Doppler.
  struct Found {
    Index signature = -1;  ///< Negative if the targets are better.
    Paths answer;
    std::array<Path, 2> paths;
  };

  explicit Bounces(const Plan& plan)
      : plan_(plan), fitter_(*plan.paths), found_(plan.most_cells), trials_(2 * kSize) {
    for (Index lane = 0; lane < kSize; ++lane) fits_[lane].paths = &trials_[2 * lane];
  }

  /// `chosen` holds each cell's best signature in the solver.
  void run(PathSolver& solver, const Index* chosen, Index count, Watch& watch) {
    std::array<Index, kSize> signatures{};
    Index waiting = 0;
    const auto fit = [&](const Job* jobs, Index lanes) {
      waiting = 0;
      const Index points = plan_.paths->bounces->points[0];
      if (watch.stops_before(8 * points * plan_.manifold.sensors) || !fitter_.fit(jobs, lanes))
        return;
      for (Index lane = 0; lane < lanes; ++lane) {
        const Index cell = signatures[lane] / plan_.folds;
        judge(found_[cell], fits_[lane], signatures[lane], solver, chosen[cell]);
      }
    };
    JobQueue<kSize, decltype(fit)> queue(fit);
    for (Index i = 0; i < count; ++i) {
      found_[i].signature = -1;
      if (!may_hold_one(solver.search(chosen[i]), solver.test())) continue;
      if (watch.is_late()) {
        solver.leave_unfinished(chosen[i]);
        continue;
      }
      for (Index k = i * plan_.folds; k < (i + 1) * plan_.folds; ++k) {
        signatures[waiting] = k;
        const Scaled& data = solver.search(k).data;
        const double most =
            solver.test().most_tolerated({data.live, data.floor}, {2, 0, data.energy});
        queue.push({&data, &fits_[waiting++], most});
      }
    }
    queue.flush();
  }

  const Found& operator[](Index cell) const { return found_[cell]; }

 private:
  static constexpr Index kSize = Wide<float>::kSize;

  /// One target that fits leaves nothing to gain. Nor do two, unless they are about equally strong:
  /// the beams of a two-bounce return are symmetric about the mean of its directions.
  static bool may_hold_one(const PathSearch& search, const PathTest& test) {
    const PathFit& fit = search.best();
    if (fit.count > 2 || !test.is_within_tolerance(search.noise(), search.rung(fit.count)))
      return true;
    if (fit.count < 2) return false;
    const double first = norm2(fit.paths[0].amplitude);
    const double second = norm2(fit.paths[1].amplitude);
    return first < 2 * second && second < 2 * first;
  }

  void judge(Found& found, PathFit& fit, Index signature, PathSolver& solver, Index best) const {
    PathTest& test = solver.test();
    const PathSearch& targets = solver.search(best);
    const Scaled& data = solver.search(signature).data;
    const Noise noise = targets.noise();
    Rung rung{2, std::max(fit.residual, tuning::kSingleResidual * data.energy), fit.signal};
    rung.penalty = std::max(fit.gross - fit.signal, 0.0) / (tuning::kPriorPower * data.energy);
    Rung rival = targets.rung(targets.best().count);
    rival.repeats = 0;  // Neither side is credited with errors that repeat.
    rival.residual = std::max(rival.residual, tuning::kSingleResidual * data.energy);
    const double cost = cost_of(noise, rung, test);
    const double least = found.signature < 0 ? cost_of(noise, rival, test) : found.answer.cost;
    if (!(cost < least) || !test.is_within_tolerance(noise, rung)) return;

    found.signature = signature;
    Paths& out = found.answer = kBlank<Paths>;
    describe_fit(out, data, rung, test, *plan_.paths);
    out.paths = found.paths.data();
    out.cost = cost;
    out.moves = targets.findings().moves + 1;
    out.at_noise = noise.floor == 0 || test.is_at_floor(noise, rung, 2);
    for (Index k = 0; k < 2; ++k) {
      Path& path = found.paths[k] = fit.paths[k];
      path.inside = may_be_inside(path, out.variance, plan_);
      out.inside += path.inside ? 1 : 0;
      // A target's amplitude would refer to the centre of the array, both ways along this path.
      const Vec3 turn = plan_.manifold.embedded(fit.paths[k].point - fit.paths[1 - k].point, 0);
      const Vec2 s = turned(path.amplitude, phasor(dot(plan_.paths->bounces->out_centre, turn)));
      path.amplitude = {s.x / data.scale, s.y / data.scale};
    }
  }

  const Plan& plan_;
  BounceFitter fitter_;
  Buffer<Found> found_;
  Buffer<Path> trials_;
  std::array<PathFit, kSize> fits_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
