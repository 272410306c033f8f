#include "engine/paths/path_solver.hpp"

#include <new>
#include <utility>

#include "engine/paths/lane_solvers.hpp"
#include "engine/paths/verdicts.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Each round serves the searches with the smallest fits. So all have their strongest path first,
/// and the few that need large fits gather until they fill registers.
class PathSolver::Searches {
 public:
  Searches(const Plan& plan, PathTest& test, Index most_signatures, Index most_crosstalk,
           Watch& watch)
      : plan_(plan),
        watch_(watch),
        sensors_(plan.manifold.sensors),
        most_paths_(plan.paths->most_paths),
        test_(test),
        single_(plan, most_crosstalk),
        double_(plan, most_crosstalk),
        singles_((most_signatures + 1) * 2 * column_size(sensors_)),
        paths_(most_signatures * PathMoves::kFits * most_paths_),
        rungs_(most_signatures * (most_paths_ + 1)),
        searches_(most_signatures),
        waiting_(most_signatures),
        due_(most_signatures),
        spare_(most_signatures) {
    for (Index i = 0; i < most_signatures; ++i) {
      new (&searches_[i]) PathSearch(plan, test_, &paths_[i * PathMoves::kFits * most_paths_],
                                     &rungs_[i * (most_paths_ + 1)]);
    }
  }

  void solve(const Signature* signatures, Index count, Index rivals, Paths* answers) {
    rivals_ = rivals;
    const double rounding = plan_.paths->cosines.single_rounding;
    const double least = std::max(tuning::kSingleResidual, 100 * rounding * rounding);
    for (Index i = 0; i < count; ++i) {
      scale(searches_[i].data, signatures[i], i);
      searches_[i].start(least);
      due_[i] = &searches_[i];
    }
    run(single_, count);
    Index coarse = 0;
    for (Index i = 0; i < count; ++i) {
      if (!searches_[i].findings().too_coarse) continue;
      searches_[i].start(0);
      due_[coarse++] = &searches_[i];
    }
    run(double_, coarse);
    for (Index i = 0; i < count && !watch_.has_stopped(); ++i) {
      const PathSearch& search = searches_[i];
      conclude(answers[i], search, test_, *plan_.paths);
      if (rivals > 1)
        answers[i].cost = cost_of(search.noise(), search.rung(search.best().count), test_);
      unscale(search.best(), search.data);
    }
  }

  const PathSearch& operator[](Index i) const { return searches_[i]; }

  void fit_amplitudes(const Signature& signature, PathFit& fit) {
    Scaled data;
    scale(data, signature, spare_);
    data.energy = data.live;
    const Job job{&data, &fit, 0};
    double_.fitter.fit(&job, 1, 0);
    unscale(fit, data);
  }

 private:
  struct Waiting {
    PathSearch* search;
    Index stage;
  };

  void scale(Scaled& out, const Signature& signature, Index row) {
    const auto* parts = reinterpret_cast<const double*>(signature.values);
    const double largest = ConstVectorView(parts, 2 * sensors_).cwiseAbs().maxCoeff();
    float* singles = &singles_[row * 2 * column_size(sensors_)];
    const double factor = largest > 1e-300 ? 1 / largest : 1;
    NCBSBL_VECTORISE
    for (Index n = 0; n < 2 * sensors_; ++n) singles[n] = static_cast<float>(factor * parts[n]);
    Index live = sensors_ - signature.unbounded;
    for (Index m = 0; m < sensors_ && signature.weights != nullptr; ++m)
      live -= signature.weights[m] == 0 ? 1 : 0;
    const double floor =
        std::clamp(signature.noise * factor * factor / 2, 1e-30, tuning::kMostNoise);
    out.signature = signature;
    out.singles = singles;
    out.scale = factor;
    out.live = 2 * static_cast<double>(live);
    out.floor = signature.noise > 0 ? floor : 0;
  }

  void unscale(const PathFit& fit, const Scaled& data) const {
    const double unit = plan_.paths->cosines.scale / data.scale;
    for (Index k = 0; k < fit.count; ++k) {
      Vec2& amplitude = fit.paths[k].amplitude;
      amplitude = {unit * amplitude.x, unit * amplitude.y};
    }
  }

  /// Fits of some size come before the scans of their residuals, and those before larger fits.
  /// Plain signatures cannot share a register with others.
  static Index stage_of(const PathSearch& search) {
    const bool scans = search.need() == PathSearch::Need::scan;
    const Index paths = (scans ? search.tip() : search.job(0)).fit->count;
    return 4 * paths + (scans ? 2 : 0) + (search.data.signature.is_plain() ? 0 : 1);
  }

  /// Until none of the first `count` in `due_` needs anything more.
  template <class Real>
  void run(LaneSolvers<Real>& solvers, Index count) {
    waiting_count_ = 0;
    for (Index due = gather_earliest(count); due > 0 && !watch_.has_stopped();
         due = gather_earliest(due)) {
      if (due_[0]->need() == PathSearch::Need::scan) {
        scan_residuals(solvers, due);
      } else {
        fit_starts(solvers, due);
      }
      const bool late = due_[0]->tip().fit->count > 0 && watch_.is_late();
      if (!late && rivals_ == 1) continue;
      // Any search may end now, so all are looked at again.
      while (waiting_count_ > 0) due_[due++] = waiting_[--waiting_count_].search;
      for (Index i = 0; i < due; ++i) {
        if (late) due_[i]->cut_short();
        if (rivals_ > 1 && is_outdone(*due_[i])) due_[i]->stop();
      }
    }
  }

  /// Those of the first `served` in `due_` that need more join the waiting ones. Then all that are
  /// at the earliest stage take their place. Returns how many.
  Index gather_earliest(Index served) {
    Waiting* const waiting = waiting_.data();
    PathSearch** const due = due_.data();
    Index count = waiting_count_;
    for (Index i = 0; i < served; ++i) {
      if (due[i]->need() != PathSearch::Need::nothing)
        waiting[count++] = {due[i], stage_of(*due[i])};
    }
    Index earliest = std::numeric_limits<Index>::max();
    for (Index i = 0; i < count; ++i) earliest = std::min(earliest, waiting[i].stage);
    Index taken = 0;
    for (Index i = 0; i < count; ++i) {
      const Waiting next = waiting[i];
      due[taken] = next.search;
      waiting[i - taken] = next;
      taken += next.stage == earliest ? 1 : 0;
    }
    waiting_count_ = count - taken;
    return taken;
  }

  template <class Real>
  void scan_residuals(LaneSolvers<Real>& solvers, Index due) {
    constexpr Index kSize = Wide<Real>::kSize;
    const Index work = 8 * sensors_ * static_cast<Index>(plan_.paths->beams.points.size());
    for (Index first = 0; first < due && !watch_.stops_before(work); first += kSize) {
      PathSearch* const* owners = &due_[first];
      const Index lanes = std::min(kSize, due - first);
      std::array<Job, kSize> jobs;
      Wide<Real> reach = 0;
      for (Index i = 0; i < lanes; ++i) {
        jobs[i] = owners[i]->tip();
        if (owners[i]->findings().past_sidelobes) reach.set(i, tuning::kNearSidelobes);
      }
      Wide<Real> energy;
      WideComplex<Real>* residual = solvers.fitter.residual_of(jobs.data(), lanes, energy);
      const auto [best, next] = solvers.scan.run(
          residual, solvers.model.whitening, solvers.fitter.places(), jobs[0].fit->count, reach);
      for (Index i = 0; i < lanes; ++i) {
        owners[i]->take_scan(energy[i], {best.energy[i], static_cast<Index>(best.point[i])},
                             {next.energy[i], static_cast<Index>(next.point[i])});
      }
    }
  }

  template <class Real>
  void fit_starts(LaneSolvers<Real>& solvers, Index due) {
    const auto fit = [&](const Job* jobs, Index lanes) {
      const Index columns = (1 + plan_.manifold.coordinates) * jobs->fit->count;
      if (!watch_.stops_before(16 * sensors_ * tuning::kMostPathSteps * columns * columns))
        solvers.fit(jobs, lanes);
    };
    JobQueue<Wide<Real>::kSize, decltype(fit)> queue(fit);
    for (Index i = 0; i < due; ++i) {
      for (Index start = 0; start < due_[i]->starts(); ++start) queue.push(due_[i]->job(start));
    }
    queue.flush();
    for (Index i = 0; i < due && !watch_.has_stopped(); ++i) due_[i]->take_fits();
  }

  /// Whether a rival hypothesis already explains the snapshot, better and with no more paths.
  [[nodiscard]] bool is_outdone(const PathSearch& search) const {
    const Index first = (&search - searches_.data()) / rivals_ * rivals_;
    const Rung& own = search.rung(search.tip().fit->count);
    for (Index i = first; i < first + rivals_; ++i) {
      const PathSearch& other = searches_[i];
      const Rung& rung = other.rung(other.best().count);
      const bool explains = test_.is_within_tolerance(other.noise(), rung);
      if (explains && rung.count > 0 && rung.count <= own.count &&
          !test_.is_within_tolerance(search.noise(), own))
        return true;
    }
    return false;
  }

  const Plan& plan_;
  Watch& watch_;
  Index sensors_;
  Index most_paths_;
  PathTest& test_;
  LaneSolvers<float> single_;
  LaneSolvers<double> double_;
  Buffer<float> singles_;
  Buffer<Path> paths_;
  Buffer<Rung> rungs_;
  Buffer<PathSearch> searches_;
  Buffer<Waiting> waiting_;
  Index waiting_count_ = 0;
  Buffer<PathSearch*> due_;
  Index spare_;  // The row of `singles_` that no search has.
  Index rivals_ = 1;
};

PathSolver::PathSolver(const Plan& plan, Index most_signatures, Index most_crosstalk, Watch& watch)
    : test_(plan),
      answers_(most_signatures),
      searches_(std::make_unique<Searches>(plan, test_, most_signatures, most_crosstalk, watch)) {}

PathSolver::~PathSolver() = default;

void PathSolver::solve(const Signature* signatures, Index count, Index rivals) {
  searches_->solve(signatures, count, rivals, answers_.data());
}

const PathSearch& PathSolver::search(Index i) const { return (*searches_)[i]; }

void PathSolver::fit_amplitudes(const Signature& signature, PathFit& fit) {
  searches_->fit_amplitudes(signature, fit);
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
