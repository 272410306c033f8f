// Fits paths to single snapshots, for every geometry, with one snapshot in each lane of a register.
#pragma once

#include <new>
#include <utility>

#include "engine/data/watch.hpp"
#include "engine/paths/beam_scan.hpp"
#include "engine/paths/verdicts.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Gathers jobs until they fill a register, and then hands them to `run(jobs, count)`.
template <Index Size, class Run>
class JobQueue {
 public:
  explicit JobQueue(Run run) : run_(run) {}

  void push(const Job& job) {
    jobs_[count_++] = job;
    if (count_ == Size) flush();
  }

  void flush() {
    if (count_ > 0) run_(jobs_.data(), count_);
    count_ = 0;
  }

 private:
  Run run_;
  std::array<Job, Size> jobs_;
  Index count_ = 0;
};

/// Every search makes one move in each round, so all have their strongest path first. Those that go
/// on are gathered into full registers, by the size of their fits.
class PathSolver {
 public:
  PathSolver(const Plan& plan, Index most_signatures, Index most_crosstalk, Watch& watch)
      : plan_(plan),
        watch_(watch),
        sensors_(plan.manifold.sensors),
        most_paths_(plan.paths->most_paths),
        test_(plan),
        single_(plan, most_crosstalk),
        double_(plan, most_crosstalk),
        singles_((most_signatures + 1) * 2 * column_size(sensors_)),
        paths_(most_signatures * PathMoves::kFits * most_paths_),
        rungs_(most_signatures * (most_paths_ + 1)),
        searches_(most_signatures),
        active_(most_signatures),
        kinds_(most_signatures),
        answers_(most_signatures),
        spare_(most_signatures) {
    for (Index i = 0; i < most_signatures; ++i) {
      new (&searches_[i]) PathSearch(plan, test_, &paths_[i * PathMoves::kFits * most_paths_],
                                     &rungs_[i * (most_paths_ + 1)]);
    }
  }

  /// The signatures must be finite, and last as long as the answers are used. If each run of
  /// `rivals` is one snapshot under so many hypotheses, those that another outdoes are left
  /// unfinished, and `Paths::cost` compares them.
  void solve(const Signature* signatures, Index count, Index rivals = 1) {
    rivals_ = rivals;
    const double rounding = plan_.paths->chart.single_rounding;
    const double least = std::max(tuning::kSingleResidual, 100 * rounding * rounding);
    for (Index i = 0; i < count; ++i) {
      scale(searches_[i].data, signatures[i], i);
      searches_[i].start(least);
      active_[i] = &searches_[i];
    }
    run(single_, count);
    Index coarse = 0;
    for (Index i = 0; i < count; ++i) {
      if (!searches_[i].findings().too_coarse) continue;
      searches_[i].start(0);
      active_[coarse++] = &searches_[i];
    }
    run(double_, coarse);
    for (Index i = 0; i < count && !watch_.has_stopped(); ++i) {
      const PathSearch& search = searches_[i];
      conclude(answers_[i], search, test_, *plan_.paths);
      if (rivals > 1)
        answers_[i].cost = cost_of(search.noise(), search.rung(search.best().count), test_);
      unscale(search.best(), search.data);
    }
  }

  const Paths& operator[](Index i) const { return answers_[i]; }
  [[nodiscard]] const PathSearch& search(Index i) const { return searches_[i]; }
  PathTest& test() { return test_; }
  /// For a caller that has no time left for its own tests of an answer.
  void leave_unfinished(Index i) { answers_[i].converged = false; }

  /// Gives a fit's paths, where they are, the amplitudes that suit another signature.
  void fit_amplitudes(const Signature& signature, PathFit& fit) {
    Scaled data;
    scale(data, signature, spare_);
    data.energy = data.live;
    const Job job{&data, &fit, 0};
    double_.fitter.fit(&job, 1, 0);
    unscale(fit, data);
  }

 private:
  template <class Real>
  struct Kernels {
    Kernels(const Plan& plan, Index most_crosstalk)
        : fitter(*plan.paths, plan.paths->chart, plan.options.array_error, plan.paths->most_paths,
                 most_crosstalk),
          scan(plan.paths->beams, plan.manifold.sensors, most_crosstalk > 0) {}

    PathFitter<Real> fitter;
    BeamScan<Real> scan;
  };

  void scale(Scaled& out, const Signature& signature, Index row) {
    const auto* parts = reinterpret_cast<const double*>(signature.values);
    const ConstVectorView values(parts, 2 * sensors_);
    const double largest = values.cwiseAbs().maxCoeff();
    float* singles = &singles_[row * 2 * column_size(sensors_)];
    const double factor = largest > 1e-300 ? 1 / largest : 1;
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
    const double unit = plan_.paths->chart.scale / data.scale;
    for (Index k = 0; k < fit.count; ++k) {
      Vec2& amplitude = fit.paths[k].amplitude;
      amplitude = {unit * amplitude.x, unit * amplitude.y};
    }
  }

  /// Until none of the first `count` in `active_` needs anything more.
  template <class Real>
  void run(Kernels<Real>& kernels, Index count) {
    while (count > 0 && !watch_.has_stopped()) {
      scan_residuals(kernels, count);
      fit_starts(kernels, count);
      Index left = 0;
      for (Index i = 0; i < count && !watch_.has_stopped(); ++i) {
        if (active_[i]->need() == PathSearch::Need::fits) active_[i]->take_fits();
      }
      const bool late = watch_.is_late();
      for (Index i = 0; i < count; ++i) {
        PathSearch* search = active_[i];
        if (late) search->cut_short();
        if (rivals_ > 1 && is_outdone(*search)) search->stop();
        if (search->need() != PathSearch::Need::nothing) active_[left++] = search;
      }
      count = left;
    }
  }

  /// Calls `use(search)` for each active search that has this need, and `end()` after each kind:
  /// those with as many paths, whose signatures are all plain or all not.
  template <class Use, class End>
  void by_kind(Index count, PathSearch::Need need, Use use, End end) {
    constexpr Index kNone = std::numeric_limits<Index>::max();
    Index next = kNone;
    for (Index i = 0; i < count; ++i) {
      const PathSearch& search = *active_[i];
      kinds_[i] = kNone;
      if (search.need() != need) continue;
      const Job job = need == PathSearch::Need::scan ? search.tip() : search.job(0);
      kinds_[i] = 2 * job.fit->count + (search.data.signature.is_plain() ? 0 : 1);
      next = std::min(next, kinds_[i]);
    }
    while (next != kNone) {
      const Index now = std::exchange(next, kNone);
      for (Index i = 0; i < count; ++i) {
        if (kinds_[i] == now) use(*active_[i]);
        next = std::min(next, kinds_[i] > now ? kinds_[i] : kNone);
      }
      end();
    }
  }

  template <class Real>
  void scan_residuals(Kernels<Real>& kernels, Index count) {
    constexpr Index kSize = Wide<Real>::kSize;
    std::array<PathSearch*, kSize> owners{};
    Index waiting = 0;
    const auto scan = [&](const Job* jobs, Index lanes) {
      waiting = 0;
      if (watch_.stops_before(8 * sensors_ * static_cast<Index>(plan_.paths->beams.points.size())))
        return;
      Wide<Real> energy;
      WideComplex<Real>* residual = kernels.fitter.residual_of(jobs, lanes, energy);
      Wide<Real> reach = 0;
      for (Index i = 0; i < lanes; ++i) {
        if (owners[i]->findings().past_sidelobes) reach.set(i, tuning::kNearSidelobes);
      }
      const auto [best, next] = kernels.scan.run(residual, kernels.fitter.whitening(),
                                                 kernels.fitter.places(), jobs->fit->count, reach);
      for (Index i = 0; i < lanes; ++i) {
        owners[i]->take_scan(energy[i], {best.energy[i], static_cast<Index>(best.point[i])},
                             {next.energy[i], static_cast<Index>(next.point[i])});
      }
    };
    JobQueue<kSize, decltype(scan)> queue(scan);
    by_kind(
        count, PathSearch::Need::scan,
        [&](PathSearch& search) {
          owners[waiting++] = &search;
          queue.push(search.tip());
        },
        [&] { queue.flush(); });
  }

  template <class Real>
  void fit_starts(Kernels<Real>& kernels, Index count) {
    const auto fit = [&](const Job* jobs, Index lanes) {
      const Index columns = (1 + plan_.manifold.coordinates) * jobs->fit->count;
      if (!watch_.stops_before(16 * tuning::kMostPathSteps * sensors_ * columns * columns))
        kernels.fitter.fit(jobs, lanes);
    };
    JobQueue<Wide<Real>::kSize, decltype(fit)> queue(fit);
    by_kind(
        count, PathSearch::Need::fits,
        [&](const PathSearch& search) {
          for (Index i = 0; i < search.starts(); ++i) queue.push(search.job(i));
        },
        [&] { queue.flush(); });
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
  PathTest test_;
  Kernels<float> single_;
  Kernels<double> double_;
  Buffer<float> singles_;
  Buffer<Path> paths_;
  Buffer<Rung> rungs_;
  Buffer<PathSearch> searches_;
  Buffer<PathSearch*> active_;
  Buffer<Index> kinds_;  // Of the active searches.
  Buffer<Paths> answers_;
  Index spare_;  // The row of `singles_` that no search has.
  Index rivals_ = 1;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
