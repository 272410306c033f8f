#pragma once

#include "engine/paths/path_fitter.hpp"
#include "engine/paths/path_test.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The energy that a path at one of the beams would take from the residual.
struct Peak {
  double energy = 0;
  Index beam = 0;
};

/// The search of one signature: floating forward selection. It asks for a scan or for fits, and is
/// told the outcome, so that many searches can share the lanes of a register.
///
/// Each path is noise to the rest, so several may have to be added before any shows. A larger fit
/// is taken when it is too good for chance against every smaller one on the way to it.
class PathSearch {
 public:
  enum class Need { scan, fits, nothing };

  /// The starts of one move, and the fits that a search holds with those.
  static constexpr Index kMostStarts = 3;
  static constexpr Index kFits = kMostStarts + 2;

  /// `paths` has room for `kFits` fits, and `rungs` for one of each count.
  PathSearch(const Plan& plan, PathTest& test, Path* paths, Rung* rungs)
      : plan_(plan), chart_(plan.paths->chart), test_(test), rungs_(rungs) {
    for (Index i = 0; i < kFits; ++i) fits_[i].paths = paths + i * plan.paths->most_paths;
  }

  Scaled data;

  /// `least_residual` is the share of the energy under which the arithmetic is too coarse.
  void start(double least_residual) {
    state_ = {};
    state_.least_residual = least_residual;
    state_.best = state_.tip = fits_.data();
    state_.best->count = 0;
    rungs_[0] = {};
  }

  [[nodiscard]] Need need() const { return state_.need; }
  void stop() { state_.need = Need::nothing; }
  /// Whether it stopped because it needs finer arithmetic.
  [[nodiscard]] bool is_too_coarse() const { return state_.too_coarse; }

  /// The fit whose residual is to be scanned.
  [[nodiscard]] Job tip() const { return {&data, state_.tip}; }
  [[nodiscard]] bool scans_past_sidelobes() const { return state_.past_sidelobes; }
  [[nodiscard]] Index starts() const { return state_.starts; }
  [[nodiscard]] Job job(Index i) const { return {&data, starts_[i], state_.goal}; }

  /// Starts fits with one path more, if any may count.
  void take_scan(double energy, Peak peak, Peak runner_up) {
    const PathFit& tip = *state_.tip;
    if (tip.count == 0) rungs_[0].residual = data.energy = energy;
    const Rung& rung = rungs_[tip.count];
    stop();
    if (!(peak.energy > tuning::kNoiseFloor * data.energy) || tip.count == test_.most(noise()))
      return;
    if (is_at_limit()) {
      state_.full = test_.margin(noise(), rung, promised(rung, peak.energy, 0)) > 0;
      if (tip.count > state_.best->count) state_.full = false;
      return;
    }
    const Point& point = plan_.paths->beams.points.data()[peak.beam];
    double gap = 0;
    const Index nearest = nearest_to(point, tip, tip.count, gap);
    const bool is_shoulder = gap < tuning::kShoulderReach;
    const double hope = peak.energy / (is_shoulder ? tuning::kShoulderShare : grid_share());
    state_.goal =
        is_short() ? kInfinity : test_.goal(noise(), rungs_[state_.proven], tip.count + 1);
    const bool promising =
        is_short() || (rung.residual - hope < state_.goal &&
                       test_.margin(noise(), rungs_[state_.proven], promised(rung, hope, gap)) > 0);
    if (!promising && !may_hide(peak.energy)) {
      if (rung.residual - peak.energy < state_.goal) leave_out(gap < tuning::kNearSidelobes);
      look_past_sidelobes();
      return;
    }
    if (!begin_move()) return;
    add_start(point);
    if (!promising && test_.is_within_tolerance(noise(), rung)) return;
    if (may_rival(peak, runner_up)) add_start(plan_.paths->beams.points.data()[runner_up.beam]);
    if (tip.count > 0 && (is_shoulder || !test_.is_within_tolerance(noise(), rung)))
      split_start(is_shoulder ? nearest : strongest(), point);
  }

  /// Takes the best of the fits that were started, and chooses the next move.
  void take_fits() {
    Rung rung;
    PathFit* const fit = choose(rung);
    stop();
    if (fit == nullptr) return;
    if (fit->residual < state_.least_residual * data.energy) {
      state_.too_coarse = true;
    } else if (fit->count > state_.tip->count) {
      take_larger(fit, rung);
    } else {
      take_smaller(fit, rung);
    }
  }

  [[nodiscard]] Noise noise() const { return {data.live, data.floor}; }
  [[nodiscard]] const PathFit& best() const { return *state_.best; }
  [[nodiscard]] const Rung& rung(Index count) const { return rungs_[count]; }
  /// The fit of one path, whether or not that counted; null if there was none.
  [[nodiscard]] const Point* first() const { return state_.moves > 0 ? &state_.first : nullptr; }

  /// What only the course of the search shows.
  struct Findings {
    int moves = 0;
    double margin = kInfinity;  ///< Of the paths that last counted.
    Index proven = 0;           ///< The count of the last fit that did.
    bool cut_short = false;
    bool full = false;
    bool left_out = false;  ///< More paths were too good for noise, but were not taken.
    bool rivalled = false;
  };

  [[nodiscard]] const Findings& findings() const { return state_; }

  [[nodiscard]] static Index inside(const PathFit& fit) {
    Index count = 0;
    for (Index k = 0; k < fit.count; ++k) count += fit.paths[k].inside ? 1 : 0;
    return count;
  }

 private:
  struct State : Findings {
    Need need = Need::scan;
    PathFit* best = nullptr;  // The answer so far.
    PathFit* tip = nullptr;   // That, or a larger fit on the way to one that may count.
    Index starts = 0;
    double goal = 0;
    double least_residual = 0;
    bool too_coarse = false;
    bool tip_rivalled = false;
    bool may_mask = false;  // Whether a path was left out in the near sidelobes of another.
    bool past_sidelobes = false;
    Point first;
  };

  [[nodiscard]] Index wanted() const { return data.signature.wanted; }
  [[nodiscard]] bool is_short() const { return wanted() > 0 && inside(*state_.best) < wanted(); }

  [[nodiscard]] bool is_at_limit() const {
    const Index most = wanted() > 0 ? 0 : data.signature.most;
    return state_.tip->count == plan_.paths->most_paths ||
           (most > 0 && inside(*state_.tip) >= most);
  }

  [[nodiscard]] double grid_share() const {
    return tuning::kGridShare * (plan_.manifold.coordinates > 1 ? tuning::kGridShare : 1);
  }

  /// With one more path, `gap` from the others. A ghost takes its share of the pattern in the
  /// residual, but a path that takes most of that is given the benefit of the doubt.
  [[nodiscard]] static Rung promised(const Rung& from, double energy, double gap) {
    const double left = std::max(from.residual - energy, kEpsilon * from.residual);
    return {from.count + 1,
            left,
            0,
            from.repeats * (left < energy ? 1 : left / from.residual),
            from.penalty,
            gap < tuning::kNearSidelobes};
  }

  /// Whether a peak may be the first of several that hide. A fit of more than half as many paths as
  /// there are channels need not be unique.
  [[nodiscard]] bool may_hide(double energy) const {
    const Rung& rung = rungs_[state_.tip->count];
    Index last =
        std::min(state_.proven + 2 + tuning::kMostHidden, static_cast<Index>(data.live) / 4);
    if (data.signature.most > 0) last = std::min(last, data.signature.most);
    const bool weak = rungs_[state_.proven].residual < test_.most_error(rungs_[state_.proven]);
    if (weak && rung.count > state_.proven + tuning::kLookAhead) return false;
    // The fit already holds part of every other beam, which the scan does not allow for.
    const double seen = test_.freedom(noise(), rung.count) / data.live;
    return wanted() == 0 && !state_.past_sidelobes && last > state_.proven + 1 &&
           static_cast<double>(last - rung.count) * energy >
               tuning::kHiddenShare * seen * rung.residual &&
           !test_.is_at_floor(noise(), rung) && may_be_cleared(last);
  }

  /// Whether more paths could count, if they left nothing but the floor.
  [[nodiscard]] bool may_be_cleared(Index last) const {
    const Index count = std::min(std::max(state_.tip->count + 1, state_.proven + 2), last);
    const Rung cleared{count, test_.freedom(noise(), count) * data.floor};
    return data.floor == 0 || test_.margin(noise(), rungs_[state_.proven], cleared) > 0;
  }

  /// Whether the lower peak may fit as well, between the points of the grid or by the region's
  /// prior.
  [[nodiscard]] bool may_rival(Peak peak, Peak lower) const {
    const Rung& rung = rungs_[state_.tip->count];
    const bool outside = plan_.paths->beams.beams.data()[peak.beam].outside > 0;
    const double variance = std::max((rung.residual - peak.energy) / data.live, data.floor);
    const double nats = tuning::kRivalNats + (outside ? test_.outside_penalty() : 0);
    return lower.energy > 0 && ((outside && is_short()) ||
                                lower.energy / grid_share() + 2 * nats * variance > peak.energy);
  }

  /// Between two points, in radians of RMS phase, squared.
  [[nodiscard]] double square_gap(Vec3 a, Vec3 b) const {
    const double second =
        plan_.manifold.chart == Chart::plane ? chart_.sharpness[1] : chart_.sharpness[0];
    const Vec3 gap{(a.x - b.x) * chart_.sharpness[0], (a.y - b.y) * second, (a.z - b.z) * second};
    return dot(gap, gap);
  }

  /// Of the first `count` paths of a fit. `gap` is how far that is, in radians of RMS phase.
  Index nearest_to(const Point& point, const PathFit& fit, Index count, double& gap) const {
    Index nearest = 0;
    double least = kInfinity;
    for (Index k = 0; k < count; ++k) {
      const double square = square_gap(point, fit.paths[k].point);
      if (square < least) nearest = k;
      least = std::min(least, square);
    }
    gap = std::sqrt(least);
    return nearest;
  }

  template <class Before>
  [[nodiscard]] Index first_by_energy(Before before) const {
    const Path* paths = state_.tip->paths;
    Index found = 0;
    for (Index k = 1; k < state_.tip->count; ++k)
      found = before(paths[k].own_energy, paths[found].own_energy) ? k : found;
    return found;
  }

  [[nodiscard]] Index strongest() const {
    return first_by_energy([](float a, float b) { return a > b; });
  }

  bool begin_move() {
    // Each path may be added, dropped and added again.
    state_.cut_short =
        state_.moves >= std::min<Index>(plan_.most_moves, 3 * plan_.paths->most_paths + 1);
    if (state_.cut_short) return false;
    ++state_.moves;
    state_.need = Need::fits;
    state_.starts = 0;
    return true;
  }

  /// A copy of the tip, in a fit that is not in use.
  PathFit& new_start() {
    PathFit* fit = state_.starts == 0 ? fits_.data() : starts_[state_.starts - 1] + 1;
    while (fit == state_.best || fit == state_.tip) ++fit;
    fit->count = state_.tip->count;
    for (Index k = 0; k < fit->count; ++k) fit->paths[k].point = state_.tip->paths[k].point;
    return *(starts_[state_.starts++] = fit);
  }

  void add_start(const Point& point) {
    PathFit& fit = new_start();
    fit.paths[fit.count++].point = point;
  }

  /// Path k becomes two, on the line through it and a peak.
  void split_start(Index k, const Point& toward) {
    PathFit& fit = new_start();
    const Point whole = fit.paths[k].point;
    Step step = plan_.manifold.step_toward(whole, toward);
    step[plan_.manifold.angles] = 0;
    step[0] += kEpsilon;
    const double share = tuning::kMostSplit /
                         std::hypot(step[0] * chart_.sharpness[0], step[1] * chart_.sharpness[1]);
    fit.paths[fit.count++].point = plan_.manifold.moved(whole, {share * step[0], share * step[1]});
    fit.paths[k].point = plan_.manifold.moved(whole, {-share * step[0], -share * step[1]});
  }

  /// A path that the others have made weaker than the last addition was may be needless.
  bool drop_start() {
    const PathFit& tip = *state_.tip;
    const Index weakest = first_by_energy([](float a, float b) { return a < b; });
    const double gain = rungs_[tip.count - 1].residual - rungs_[tip.count].residual;
    if (tip.count < 2 || !(tip.paths[weakest].own_energy < tuning::kWeakenedShare * gain) ||
        !begin_move())
      return false;
    PathFit& fit = new_start();
    fit.paths[weakest].point = fit.paths[--fit.count].point;
    state_.goal = rungs_[fit.count].residual;
    return true;
  }

  /// It also marks the paths that may be in the region, given their errors.
  [[nodiscard]] Rung rung_of(PathFit& fit) const {
    const double residual = std::max(fit.residual, tuning::kNoiseFloor * data.energy);
    Rung rung{fit.count, residual, fit.signal, fit.repeats,
              std::max(fit.gross - fit.signal, 0.0) / (tuning::kPriorPower * data.energy)};
    double gap = 0;
    nearest_to(fit.paths[fit.count - 1].point, fit, fit.count - 1, gap);
    rung.beside = gap < tuning::kNearSidelobes;
    for (Index k = 0; k < fit.count; ++k) {
      Path& path = fit.paths[k];
      // A fit that cannot count is not worth placing.
      const double distance = fit.residual < state_.goal ? plan_.region.distance(path.point) : 0;
      path.inside =
          distance == 0 || distance < tuning::kEdgeDeviations * deviation(path, variance_of(rung));
      if (!path.inside) rung.penalty += test_.outside_penalty();
    }
    return rung;
  }

  [[nodiscard]] double variance_of(const Rung& rung) const {
    const double values = std::max(test_.freedom(noise(), rung.count), 1.0);
    return std::max(rung.residual / values, data.floor) * plan_.paths->errors.inflation;
  }

  /// On the chart, and no more than a path that counts can have.
  [[nodiscard]] double deviation(const Path& path, double variance) const {
    const bool is_surface = plan_.manifold.angles == 2;
    const double own = path.covariance[0] + (is_surface ? path.covariance[Path::entry(1, 1)] : 0);
    return std::min(std::sqrt(variance * own),
                    tuning::kMostDeviation / chart_.sharpness[is_surface ? 1 : 0]);
  }

  /// The start that ended at the least cost, or null if the arithmetic failed in all.
  PathFit* choose(Rung& chosen) {
    std::array<double, kMostStarts> costs{};
    Index best = -1;
    for (Index i = 0; i < state_.starts; ++i) {
      costs[i] = kInfinity;
      if (!(starts_[i]->residual + starts_[i]->gross < kInfinity)) continue;
      const Rung rung = rung_of(*starts_[i]);
      const double values = std::max(test_.freedom(noise(), rung.count), 1.0);
      costs[i] = state_.starts == 1 ? 0 : PathTest::cost(noise(), rung, values);
      // A given count needs no evidence for a path in the region.
      if (is_short() && inside(*starts_[i]) > inside(*state_.tip))
        costs[i] -= test_.path_penalty(noise());
      if (best >= 0 && !(costs[i] < costs[best])) continue;
      best = i;
      chosen = rung;
    }
    if (best < 0) return nullptr;
    state_.tip_rivalled = false;
    for (Index i = 0; i < state_.starts; ++i) {
      if (i != best && costs[i] < costs[best] + tuning::kRivalNats &&
          starts_[i]->residual < state_.goal)
        state_.tip_rivalled = state_.tip_rivalled || differs(*starts_[i], *starts_[best]);
    }
    return starts_[best];
  }

  /// Whether a rival has a path in the region that is no path of this fit, nor an alias of one.
  [[nodiscard]] bool differs(const PathFit& rival, const PathFit& fit) const {
    for (Index k = 0; k < rival.count; ++k) {
      if (!rival.paths[k].inside) continue;
      const Vec3 own = plan_.region.nearest_alias(rival.paths[k].point);
      double least = kInfinity;
      for (Index l = 0; l < fit.count; ++l)
        least = std::min(least, square_gap(own, plan_.region.nearest_alias(fit.paths[l].point)));
      if (least > tuning::kMostPathShift * tuning::kMostPathShift) return true;
    }
    return false;
  }

  void take_larger(PathFit* fit, const Rung& rung) {
    rungs_[fit->count] = rung;
    if (fit->count == 1) state_.first = fit->paths[0].point;
    state_.tip = fit;
    double margin = rung.residual < state_.goal ? kInfinity : 0;
    for (Index k = fit->count - 1; k >= state_.proven && margin > 0; --k)
      margin = std::min(margin, test_.margin(noise(), rungs_[k], rung));
    const bool too_many = wanted() > 0 && inside(*fit) > wanted();
    if (!is_short() && rung.residual < state_.goal) leave_out(rung.beside);
    if (!too_many && (margin > 0 || is_short())) accept(margin);
    if (margin > 0 && drop_start()) return;
    if (!too_many) look_further();
  }

  /// A better fit with one path fewer replaces the tip, unless that is still too good for chance.
  void take_smaller(PathFit* fit, const Rung& rung) {
    const Rung larger = rungs_[fit->count + 1];
    const bool too_many = state_.tip != state_.best;
    const bool better = rung.residual < rungs_[fit->count].residual;
    const double margin = test_.margin(noise(), rung, larger);
    const bool replaces =
        too_many ? inside(*fit) == wanted() : !(margin > 0) && inside(*fit) >= wanted();
    if (better && replaces) {
      rungs_[fit->count] = rung;
      state_.tip = fit;
      accept(state_.margin);
      state_.left_out = too_many && margin > 0;
      if (drop_start()) return;
    } else if (better && !too_many) {
      state_.margin = std::min(state_.margin, margin);
    }
    if (!too_many) look_further();
  }

  void accept(double margin) {
    state_.best = state_.tip;
    state_.rivalled = state_.tip_rivalled;
    state_.left_out = state_.past_sidelobes;
    if (!(margin > 0)) return;
    state_.proven = state_.tip->count;
    state_.margin = margin;
  }

  void leave_out(bool beside) {
    state_.left_out = true;
    state_.may_mask = state_.may_mask || beside;
  }

  void look_further() {
    const Index count = state_.tip->count;
    if (state_.cut_short) return;
    const Index most_hidden = state_.past_sidelobes ? 1 : 2 + tuning::kMostHidden;
    if (count < test_.most(noise()) && (is_short() || count - state_.proven < most_hidden)) {
      state_.need = Need::scan;
    } else {
      look_past_sidelobes();
    }
  }

  /// A smooth error's peaks can outdo a true path that is far from them, so the scan then leaves
  /// out the near sidelobes.
  void look_past_sidelobes() {
    if (!state_.may_mask || !state_.left_out || state_.past_sidelobes || wanted() > 0) return;
    state_.past_sidelobes = true;
    state_.tip = state_.best;
    state_.need = Need::scan;
  }

  const Plan& plan_;
  const ChartTerms& chart_;
  PathTest& test_;
  Rung* rungs_;  // By count, on the way to the tip.
  std::array<PathFit, kFits> fits_;
  std::array<PathFit*, kMostStarts> starts_{};
  State state_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
