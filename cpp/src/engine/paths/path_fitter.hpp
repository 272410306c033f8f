#pragma once

#include "engine/paths/job_lanes.hpp"
#include "engine/paths/normal_equations.hpp"
#include "engine/paths/repeated_errors.hpp"
#include "engine/paths/whitening.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// What the fitters of every size share.
template <class Real>
struct PathModel {
  PathModel(const PathPlan& plan, const CosineTerms& terms, double tolerance, Index most_crosstalk)
      : cosines(terms),
        array_error(tolerance),
        responses(terms),
        whitening(plan, most_crosstalk),
        errors(plan.errors, terms.manifold.sensors) {}

  const CosineTerms& cosines;
  double array_error;
  Responses<Real> responses;
  Whitening<Real> whitening;
  RepeatedErrors<Real> errors;
};

/// Fits one job in each lane, all with the same number of paths. No lane's answer depends on
/// another's, as long as all signatures are plain, or none.
///
/// `Paths` and `Coordinates` are as in `NormalEquations`.
template <class Real, Index Paths = 0, int Coordinates = 0>
class PathFitter {
 public:
  using W = Wide<Real>;
  using Complex = WideComplex<Real>;
  using Place = typename Responses<Real>::Place;

  explicit PathFitter(PathModel<Real>& model, Index most_paths = Paths)
      : cosines_(model.cosines),
        sensors_(cosines_.manifold.sensors),
        coordinates_(cosines_.manifold.coordinates),
        array_error_(model.array_error),
        responses_(model.responses),
        whitening_(model.whitening),
        equations_(sensors_, coordinates_, most_paths),
        errors_(model.errors),
        columns_(((1 + coordinates_) * most_paths + 2) * column_size(sensors_)),
        places_(most_paths),
        trials_(most_paths),
        step_(coordinates_ * most_paths),
        next_step_(coordinates_ * most_paths) {}

  /// With no steps, it only solves for the amplitudes.
  void fit(const Job* jobs, Index count, int most_steps = tuning::kMostPathSteps) {
    const Lanes lanes{jobs, count};
    load(lanes);
    lanes.read_levels(levels_);
    freedom_ = larger(levels_.live - (2 + coordinates()) * paths(), 1);
    for (Index k = 0; k < paths(); ++k) trials_[k] = places_[k];
    Descent descent;
    for (int i = 0; i == 0 || largest_of(descent.unfinished) > 0; ++i) {
      evaluate(descent);
      advance(descent, i, i >= most_steps);
    }
    store(lanes, descent);
  }

  /// What the jobs' fits leave of the data, as they stand. It lasts until the next call.
  Complex* residual_of(const Job* jobs, Index count, W& energy) {
    const Lanes lanes{jobs, count};
    load(lanes);
    for (Index k = 0; k < paths(); ++k) {
      responses_.lay(places_[k], column(k), nullptr);
      if (whitening_.changes_responses()) whitening_.whiten_response(column(k));
    }
    energy = subtract([&](Index k) { return lanes.amplitude(k); });
    return residual();
  }

  [[nodiscard]] const Place* places() const { return places_.data(); }

 private:
  using Lanes = JobLanes<Real>;

  static constexpr double kRounding = 8 * std::numeric_limits<Real>::epsilon();

  /// Where each lane's descent stands. Truths are 1 or 0.
  struct Descent {
    W residual = std::numeric_limits<float>::max();  // These three are of the best place so far.
    W gross = 0;
    W decrease = 0;  // What the step from there predicts.
    W trial_residual = 0;
    W trial_gross = 0;
    W ridge = kRounding;
    W damping = 0;
    W stopped = 0;     // The trial is then the best place.
    W unfinished = 1;  // Whether the last evaluation was not that of a stopped lane.
    W converged = 1;
  };

  [[nodiscard]] Index paths() const { return Paths > 0 ? Paths : paths_; }
  [[nodiscard]] int coordinates() const { return Paths > 0 ? Coordinates : coordinates_; }

  Complex* column(Index i) { return columns_.data() + i * column_size(sensors_); }
  Complex* data() { return column((1 + coordinates()) * paths()); }
  Complex* residual() { return column((1 + coordinates()) * paths() + 1); }

  void load(const Lanes& lanes) {
    paths_ = lanes.paths();
    lanes.read_data(data(), sensors_);
    lanes.read_places(places_.data());
    whitening_.start(lanes);
    whitening_.whiten_data(data());
  }

  /// Writes the data less the responses times `amplitude(k)`, and returns its energy.
  template <class Amplitude>
  W subtract(Amplitude amplitude) {
    const Complex* from = data();
    Complex* out = residual();
    Complex energy{0, 0};
    for (Index k = 0; k < std::max<Index>(paths(), 1); ++k, from = out) {
      const Complex s = paths() > 0 ? amplitude(k) : Complex{0, 0};
      const Complex* a = column(k);
      energy = {0, 0};
      for (Index m = 0, end = sensors_; m < end; ++m) {
        Complex left = from[m];
        left.subtract(s, a[m]);
        out[m] = left;
        energy = {fused(left.re, left.re, energy.re), fused(left.im, left.im, energy.im)};
      }
    }
    return energy.re + energy.im;
  }

  void evaluate(Descent& descent) {
    const Manifold& manifold = cosines_.manifold;
    const bool is_plain = manifold.flat() && !manifold.is_near() && !whitening_.changes_responses();
    for (Index k = 0; k < paths(); ++k)
      responses_.lay(trials_[k], column(k),
                     is_plain ? nullptr : column(paths() + k * coordinates()));
    for (Index i = 0; i < (1 + coordinates()) * paths() && whitening_.changes_responses(); ++i)
      whitening_.whiten_response(column(i));
    if (!is_plain) {
      equations_.take_products(columns_.data(), paths());
    } else if (coordinates() == 1) {
      equations_.template take_moments<1>(columns_.data(), paths(), responses_.levers());
    } else {
      equations_.template take_moments<2>(columns_.data(), paths(), responses_.levers());
    }
    equations_.solve_amplitudes(descent.ridge);
    descent.trial_residual = subtract([&](Index k) { return equations_.amplitude(k); });
    descent.trial_gross = 0;
    for (Index k = 0; k < paths(); ++k)
      descent.trial_gross = descent.trial_gross + equations_.energy(k);
  }

  /// In one real value.
  [[nodiscard]] W noise_of(W residual) const {
    return larger(residual, tuning::kNoiseFloor * levels_.energy) / freedom_;
  }

  /// A coordinate is taken to be spread evenly over its range, which keeps every step finite.
  void form_step(W noise) {
    std::array<W, kMostCoordinates> prior{};
    for (int d = 0; d < coordinates(); ++d) {
      const double range = std::min(cosines_.high[d] - cosines_.low[d], kTurn);
      prior[d] = smaller(noise * std::min(12 / (range * range), 1e20), 1e30) + 1e-30;
    }
    equations_.form_step(prior.data());
  }

  /// Takes the trial or goes back, and chooses the next.
  void advance(Descent& d, int steps, bool is_last) {
    const W better = where_less(fused(d.ridge, d.trial_gross, d.trial_residual),
                                fused(d.ridge, d.gross, d.residual), 1 - d.stopped, 0);
    d.residual = where(better, d.trial_residual, d.residual);
    d.gross = where(better, d.trial_gross, d.gross);
    d.damping = where(better, d.damping / 8, larger(8 * d.damping, tuning::kPathDamping));
    const W noise = noise_of(d.residual);
    const W decrease = solve_step(noise, d.damping);
    d.decrease = where(better, decrease, where(d.stopped, d.decrease, d.decrease / 4));
    const W kept = where(d.stopped, 1, 0.25);
    for (Index i = 0; i < coordinates() * paths(); ++i)
      step_[i] = where(better, next_step_[i], kept * step_[i]);

    const W hopeless =
        where_less(levels_.goal, d.residual - tuning::kMostOvershoot * d.decrease, 1, 0);
    const double rough = steps >= tuning::kMostRoughSteps ? 1 : tuning::kRoughShare;
    // A descent that is slow is along a valley, whose points the data can hardly tell apart.
    const double nats = steps < tuning::kQuickSteps ? tuning::kSmallGain : tuning::kTie;
    const W enough = where(hopeless, rough * d.residual, 2 * nats * larger(noise, levels_.floor));
    const W settled = where_less(enough, d.decrease, 0, 1);
    // A small step is taken unchecked when the fit is stored; one that failed is not.
    const W keeps_step = larger(d.stopped, better * settled * (1 - hopeless));
    const W stops = is_last ? 1 : larger(d.stopped, settled);
    d.converged =
        where(d.stopped, d.converged, where_less(2 * tuning::kTie * noise, d.decrease, settled, 1));
    d.unfinished = 1 - larger(d.stopped, stops * better);
    d.stopped = stops;
    const W prior = 2 * noise / (tuning::kPriorPower * levels_.energy);
    d.ridge = where(stops, d.ridge, prior + kRounding);
    for (Index k = 0; k < paths(); ++k) {
      W* step = &step_[k * coordinates()];
      for (int c = 0; c < coordinates(); ++c) step[c] = where(stops * (1 - keeps_step), 0, step[c]);
      places_[k] = chosen(better, trials_[k], places_[k]);
      trials_[k] = chosen(stops, places_[k], responses_.moved(places_[k], step));
    }
  }

  static Place chosen(W truth, const Place& a, const Place& b) {
    return {{where(truth, a.x, b.x), where(truth, a.y, b.y), where(truth, a.z, b.z)},
            where(truth, a.curvature, b.curvature)};
  }

  /// Writes `next_step_`, within the reach of the quadratic model.
  W solve_step(W noise, W damping) {
    form_step(noise);
    for (int d = 0; d < coordinates(); ++d) {
      for (Index k = 0; k < paths() && cosines_.high[d] < kInfinity; ++k) {
        const Index i = k * coordinates() + d;
        equations_.hold(i, responses_.is_stopped(trials_[k], d, equations_.gradient(i)));
      }
    }
    const W decrease = equations_.solve_step(damping, next_step_.data());
    for (Index k = 0; k < paths(); ++k) {
      W* step = &next_step_[k * coordinates()];
      W share = 1;
      for (int d = 0; d < coordinates(); ++d)
        share = smaller(share, responses_.reach(trials_[k], d, step[d]) / (abs(step[d]) + 1e-30));
      for (int d = 0; d < coordinates(); ++d) step[d] = share * step[d];
    }
    return decrease;
  }

  /// Errors of gain are common to the paths, but those of coupling and pattern differ with
  /// direction. The first paths to be found are the strongest.
  W weigh_repeats(W energy) {
    const typename RepeatedErrors<Real>::Residual whole{energy, freedom_ / 2,
                                                        2 * larger(levels_.floor, noise_of(0))};
    W most = errors_.gain_on_fit(data(), residual(), whole);
    for (Index k = 0; k < 2 && paths() > 1; ++k)
      most = larger(most, errors_.gain(column(k), residual(), whole));
    return most;
  }

  /// The last evaluation was at every lane's best place.
  void store(const Lanes& lanes, const Descent& d) {
    const W left = d.trial_residual;
    const W signal = larger(levels_.energy - left, 0);
    // A rough fit needs neither error bars nor this; nor does one that leaves far more than errors.
    const W counts = where_less(left, levels_.goal, 1, 0);
    const W erring = where_less(left - freedom_ * levels_.floor, 2 * array_error_ * signal,
                                where_less(levels_.weigh_above, left, counts, 0), 0);
    const W repeats = largest_of(erring) > 0 ? where(erring, weigh_repeats(left), 0) : 0;
    lanes.write_totals({left, signal, d.trial_gross, repeats, d.converged});
    for (Index k = 0; k < paths(); ++k) {
      lanes.write_path(k, responses_.moved(places_[k], &step_[k * coordinates()]),
                       equations_.amplitude(k), equations_.energy(k));
    }
    if (!(largest_of(counts) > 0)) return;
    form_step(noise_of(left));
    equations_.for_each_covariance([&](Index k, W own_energy, const W* covariance) {
      lanes.write_errors(k, counts, own_energy, covariance, Path::entry(coordinates() + 1, 0));
    });
  }

  const CosineTerms& cosines_;
  Index sensors_;
  int coordinates_;
  double array_error_;
  const Responses<Real>& responses_;
  Whitening<Real>& whitening_;
  NormalEquations<Real, Paths, Coordinates> equations_;
  RepeatedErrors<Real>& errors_;
  Buffer<Complex> columns_;  // [A | D | x | residual]
  BufferOf<Place, Paths> places_;
  BufferOf<Place, Paths> trials_;
  BufferOf<W, Coordinates * Paths> step_;  // From the best place to the trial.
  BufferOf<W, Coordinates * Paths> next_step_;
  Index paths_ = 0;
  typename Lanes::Levels levels_{};
  W freedom_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
