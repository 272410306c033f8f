#pragma once

#include "engine/paths/path_moves.hpp"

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

  /// What only the course of the search shows.
  struct Findings {
    double margin = kInfinity;  ///< Of the paths that last counted.
    Index proven = 0;           ///< The count of the last fit that did.
    int moves = 0;
    bool cut_short = false;
    bool too_coarse = false;  ///< It stopped because it needs finer arithmetic.
    bool full = false;
    bool left_out = false;        ///< More paths were too good for noise, but were not taken.
    bool past_sidelobes = false;  ///< Its scans leave out the paths' near sidelobes.
    bool rivalled = false;
    Point first;  ///< The fit of one path, whether or not that counted.
  };

  /// `paths` has room for `PathMoves::kFits` fits, and `rungs` for one of each count.
  PathSearch(const Plan& plan, PathTest& test, Path* paths, Rung* rungs)
      : plan_(plan), test_(test), rungs_(rungs), moves_(plan, paths) {}

  Scaled data;

  /// `least_residual` is the share of the energy under which the arithmetic is too coarse.
  void start(double least_residual) {
    state_ = kBlank<State>;
    state_.least_residual = least_residual;
    state_.testable = test_.most(noise());
    moves_.clear();
    rungs_[0] = kBlank<Rung>;
  }

  [[nodiscard]] Need need() const { return state_.need; }
  void stop() { state_.need = Need::nothing; }

  /// Ends a search that has more to do. It keeps its strongest paths, even if they do not count
  /// yet, and goes on until it has any.
  void cut_short() {
    if (need() == Need::nothing || moves_.tip->count == 0) return;
    stop();
    state_.cut_short = true;
    if (best().count == 0) accept(0);
  }

  /// The fit whose residual is to be scanned; and the fits to be made.
  [[nodiscard]] Job tip() const { return {&data, moves_.tip}; }
  [[nodiscard]] Index starts() const { return moves_.starts(); }
  [[nodiscard]] Job job(Index i) const {
    return {&data, &moves_[i], state_.goal, state_.weigh_above};
  }

  [[nodiscard]] Noise noise() const { return {data.live, data.floor}; }
  [[nodiscard]] const PathFit& best() const { return *moves_.best; }
  [[nodiscard]] const Rung& rung(Index count) const { return rungs_[count]; }
  [[nodiscard]] const Findings& findings() const { return state_; }

  /// Starts larger fits, if any may count.
  void take_scan(double energy, Peak peak, Peak runner_up) {
    const Index count = moves_.tip->count;
    if (count == 0) rungs_[0].residual = data.energy = energy;
    const Rung& rung = rungs_[count];
    stop();
    if (!(peak.energy > tuning::kNoiseFloor * data.energy)) return;
    state_.next_goal = goal(count + 1);
    const PathMoves::Neighbour near =
        moves_.nearest(moves_.point_of(peak.beam), *moves_.tip, count);
    if (room() == 0) {
      state_.full = count == best().count && is_promising(peak.energy, near);
      return;
    }
    const bool tolerable = test_.is_within_tolerance(noise(), rung);
    const bool is_shoulder =
        near.is_within(tuning::kShoulderReach) &&
        (!tolerable || moves_.nearest(moves_.point_of(runner_up.beam), *moves_.tip, count)
                           .is_within(tuning::kShoulderReach));
    const double hope = peak.energy / grid_share();
    const bool promising =
        is_short() || is_promising(is_shoulder ? peak.energy / tuning::kShoulderShare : hope, near);
    const Index last = promising ? count + 1 : farthest();
    const bool in_pairs = tolerable && last > count + 1;
    if (!promising && std::max(rung.residual - hope, 0.0) < state_.next_goal)
      leave_out(near.is_within(tuning::kNearSidelobes));
    if (!promising &&
        !may_hide(last, in_pairs ? tuning::kHiddenShare * (peak.energy + runner_up.energy) /
                                       (2 * grid_share())
                                 : peak.energy)) {
      look_past_sidelobes();
    } else if (in_pairs || (promising && are_both_tall(peak, runner_up))) {
      state_.tall = promising;
      state_.first_gain = peak.energy;
      if (begin(Move::add_two, count + 2)) moves_.add(peak.beam, runner_up.beam);
    } else if (begin(Move::add, count + 1)) {
      moves_.add(peak.beam);
      if (!promising && tolerable) return;
      if (may_rival(peak, runner_up)) moves_.add(runner_up.beam);
      if (count > 0 && (is_shoulder || !tolerable))
        moves_.split(is_shoulder ? near.path : moves_.strongest(), peak.beam);
    }
  }

  /// Takes the best of the fits that were started, and chooses the next move.
  void take_fits() {
    std::array<Rung, PathMoves::kMostStarts> rungs;
    const Index chosen = choose(rungs.data());
    stop();
    if (chosen < 0) return;
    PathFit* const fit = &moves_[chosen];
    const Rung& rung = rungs[chosen];
    state_.too_coarse = fit->residual < state_.least_residual * data.energy;
    if (state_.too_coarse) return;
    if (state_.move == Move::drop) {
      take_smaller(fit, rung);
    } else if (state_.move == Move::weigh) {
      rungs_[state_.proven].repeats = rung.repeats;
      rungs_[state_.proven].weighed = true;
      judge_tip();
    } else {
      take_larger(fit, rung);
    }
  }

 private:
  enum class Move { add, add_two, drop, weigh };

  struct State : Findings {
    Need need = Need::scan;
    Move move = Move::add;
    double goal = 0;
    double next_goal = 0;  // Of the tip and one path more, while a scan is judged.
    double weigh_above = 0;
    double least_residual = 0;
    Index testable = 0;     // `PathTest::most`
    double first_gain = 0;  // Of two paths that are added at once.
    bool tall = false;      // Whether those may each count by themselves.
    bool singly = false;    // Whether two such have failed.
    bool tip_rivalled = false;
    bool may_mask = false;  // Whether a path was left out in the near sidelobes of another.
  };

  [[nodiscard]] Index wanted() const { return data.signature.wanted; }
  [[nodiscard]] bool is_short() const { return wanted() > 0 && inside_count(best()) < wanted(); }
  [[nodiscard]] const Rung& proven() const { return rungs_[state_.proven]; }
  [[nodiscard]] const Rung& tip_rung() const { return rungs_[moves_.tip->count]; }

  /// The paths that the tip can still take. One past a given count shows whether that is too low.
  [[nodiscard]] Index room() const {
    const PathFit& tip = *moves_.tip;
    const Index any = std::min(plan_.paths->most_paths, state_.testable) - tip.count;
    const Index most = wanted() > 0 ? wanted() + 1 : data.signature.most;
    return std::max<Index>(most > 0 ? std::min(any, most - inside_count(tip)) : any, 0);
  }

  [[nodiscard]] double grid_share() const {
    return tuning::kGridShare * (plan_.manifold.coordinates > 1 ? tuning::kGridShare : 1);
  }

  [[nodiscard]] double goal(Index count) const { return test_.goal(noise(), proven(), count); }

  /// Whether one more path would count if it took this energy. A ghost takes its share of the
  /// pattern in the residual, but a path that takes most of that has the benefit of the doubt.
  [[nodiscard]] bool is_promising(double energy, PathMoves::Neighbour near) const {
    const Rung& from = tip_rung();
    const double left = std::max(from.residual - energy, kEpsilon * from.residual);
    if (!(left < state_.next_goal)) return false;
    if (energy > test_.most_error(proven())) return true;
    const double repeats = from.repeats * (left < energy ? 1 : left / from.residual);
    const bool beside = near.is_within(tuning::kNearSidelobes);
    return test_.margin(noise(), proven(),
                        {from.count + 1, left, 0, repeats, from.penalty, beside}) > 0;
  }

  /// The largest fit that may be the first to show. One of more than half as many paths as there
  /// are channels need not be unique. Weak paths must leave almost nothing, so only a few can hide.
  [[nodiscard]] Index farthest() const {
    const bool weak = proven().residual < test_.most_error(proven());
    Index hidden = tuning::kLookAhead + (weak ? 1 : tuning::kMostHidden);
    if (wanted() > 0 || state_.past_sidelobes) hidden = 1;
    return std::min(
        {state_.proven + hidden, static_cast<Index>(data.live) / 4, moves_.tip->count + room()});
  }

  /// Whether a peak may be the first of several paths that hide, up to a count of `last`, and would
  /// count if they left nothing but the floor. The tip holds part of every other beam, which the
  /// scan does not see.
  [[nodiscard]] bool may_hide(Index last, double energy) const {
    const Rung& rung = tip_rung();
    const double seen = test_.freedom(noise(), rung.count);
    if (last < state_.proven + 2 || test_.is_at_floor(noise(), rung) ||
        static_cast<double>(last - rung.count) * energy * data.live <
            tuning::kHiddenShare * seen * rung.residual)
      return false;
    const Index count = std::max(rung.count + 1, state_.proven + 2);
    return data.floor == 0 ||
           test_.margin(noise(), proven(), {count, test_.freedom(noise(), count) * data.floor}) > 0;
  }

  /// Whether the lower peak would lead the residual of the higher, and is no sum of two sidelobes.
  /// Adding both at once saves a move, but a test of elevation needs the fit of one path.
  [[nodiscard]] bool are_both_tall(Peak peak, Peak lower) const {
    const double left = tip_rung().residual - peak.energy - lower.energy;
    return lower.energy > std::max(4 * plan_.paths->beams.sidelobe * peak.energy, left) &&
           !state_.singly && !plan_.paths->lifted && room() >= (wanted() > 0 ? 3 : 2) &&
           !state_.past_sidelobes && !moves_.are_aliases(peak.beam, lower.beam);
  }

  /// Whether the lower peak may fit as well, between the points of the grid or by the region's
  /// prior.
  [[nodiscard]] bool may_rival(Peak peak, Peak lower) const {
    const bool outside = plan_.paths->beams.beams.data()[peak.beam].outside > 0;
    const double variance = std::max((tip_rung().residual - peak.energy) / data.live, data.floor);
    const double nats = tuning::kRivalNats + (outside ? test_.outside_penalty() : 0);
    return lower.energy > 0 && ((outside && is_short()) ||
                                lower.energy / grid_share() + 2 * nats * variance > peak.energy);
  }

  /// A move to fits of `count` paths. False if the moves have run out: each path may be added,
  /// weighed, dropped and added again.
  bool begin(Move move, Index count) {
    state_.cut_short =
        state_.moves >= std::min<Index>(plan_.most_moves, 4 * plan_.paths->most_paths + 1);
    if (state_.cut_short) return false;
    ++state_.moves;
    state_.need = Need::fits;
    state_.move = move;
    const bool grows = count > moves_.tip->count;
    state_.goal = move == Move::drop ? rungs_[count].residual : kInfinity;
    if (grows && !is_short()) state_.goal = move == Move::add ? state_.next_goal : goal(count);
    // Trying every pattern that an array may have is slow, so that waits for a path that is weak.
    const bool weighs = !grows || plan_.paths->errors.declared;
    state_.weigh_above = weighs ? 0 : tip_rung().residual - test_.most_error(proven());
    moves_.begin();
    return true;
  }

  /// It also marks the paths that are in the region, unless the fit is only a rough one.
  void write_rung(Rung& rung, const PathFit& fit) const {
    rung.count = fit.count;
    rung.residual = std::max(fit.residual, tuning::kNoiseFloor * data.energy);
    rung.signal = fit.signal;
    rung.repeats = fit.repeats;
    rung.weighed = fit.residual > state_.weigh_above;
    if (!(fit.residual < state_.goal)) return;
    const Index last = fit.count - 1;
    rung.beside =
        moves_.nearest(fit.paths[last].point, fit, last).is_within(tuning::kNearSidelobes);
    const double values = std::max(test_.freedom(noise(), fit.count), 1.0);
    const double variance =
        std::max(rung.residual / values, data.floor) * plan_.paths->errors.inflation;
    rung.penalty = std::max(fit.gross - fit.signal, 0.0) / (tuning::kPriorPower * data.energy) +
                   test_.outside_penalty() * static_cast<double>(moves_.place(fit, variance));
  }

  /// The start that ended at the least cost, or -1 if the arithmetic failed in all. It writes a
  /// rung for each.
  Index choose(Rung* rungs) {
    std::array<double, PathMoves::kMostStarts> costs{};
    Index best = -1;
    for (Index i = 0; i < starts(); ++i) {
      costs[i] = kInfinity;
      if (!(moves_[i].residual + moves_[i].gross < kInfinity)) continue;
      Rung& rung = rungs[i];
      write_rung(rung, moves_[i]);
      const double values = std::max(test_.freedom(noise(), rung.count), 1.0);
      costs[i] = starts() == 1 ? 0 : PathTest::cost(noise(), rung, values);
      // A given count needs no evidence for a path in the region.
      if (is_short() && inside_count(moves_[i]) > inside_count(*moves_.tip))
        costs[i] -= test_.path_penalty(noise());
      if (best < 0 || costs[i] < costs[best]) best = i;
    }
    if (best < 0) return best;
    if (state_.move != Move::weigh) state_.tip_rivalled = false;
    for (Index i = 0; i < starts(); ++i) {
      if (i != best && costs[i] < costs[best] + tuning::kRivalNats &&
          moves_[i].residual < state_.goal)
        state_.tip_rivalled = state_.tip_rivalled || moves_.differs(moves_[i], moves_[best]);
    }
    return best;
  }

  void take_larger(PathFit* fit, const Rung& rung) {
    const Index count = fit->count;
    if (count == 1) state_.first = fit->paths[0].point;
    // Member by member: it has just been written, so a wider copy would wait for the cache.
    rungs_[count] = {rung.count,   rung.residual, rung.signal, rung.repeats,
                     rung.penalty, rung.beside,   rung.weighed};
    if (state_.move == Move::add_two) {
      // The fit in between leaves no more than either of these.
      const double own =
          std::min(fit->paths[count - 1].own_energy, fit->paths[count - 2].own_energy);
      const double left =
          std::clamp(tip_rung().residual - state_.first_gain, rung.residual, rung.residual + own);
      rungs_[count - 1] = {count - 1, left, data.energy - left, 0, tip_rung().penalty};
      const bool merged = moves_.nearest(fit->paths[count - 1].point, *fit, count - 1)
                              .is_within(tuning::kBeamReach);
      if (state_.tall && (merged || !(margin_of(count, goal(count)) > 0))) {
        state_.singly = true;
        state_.need = Need::scan;
        return;
      }
    }
    moves_.tip = fit;
    judge_tip();
  }

  /// Against every rung from the last that counted.
  [[nodiscard]] double margin_of(Index count, double most) const {
    double margin = rungs_[count].residual < most ? kInfinity : 0;
    for (Index k = count - 1; k >= state_.proven && margin > 0; --k) {
      const double echoes = static_cast<double>(count - std::max<Index>(k, 1));
      margin = std::min(margin, test_.margin(noise(), rungs_[k], rungs_[count]) -
                                    echoes * data.signature.echo_penalty);
    }
    return margin;
  }

  void judge_tip() {
    const Rung& rung = tip_rung();
    const double most = state_.goal < kInfinity ? state_.goal : goal(rung.count);
    const double margin = margin_of(rung.count, most);
    if (margin > 0 && !proven().weighed && state_.proven == best().count &&
        test_.may_be_error(noise(), proven(), rung)) {
      if (begin(Move::weigh, best().count)) moves_.copy(best());
      return;
    }
    const bool counts = rung.residual < most;
    const bool too_many =
        wanted() > 0 && (!counts ? !is_short() : inside_count(*moves_.tip) > wanted());
    if (counts && !is_short()) leave_out(rung.beside);
    if (!too_many && (margin > 0 || is_short())) accept(margin);
    if (margin > 0 && drop_weakest()) return;
    if (!too_many) look_further();
  }

  /// A path that the others have made weaker than the last addition was may be needless.
  bool drop_weakest() {
    const Index count = moves_.tip->count;
    const Index weakest = moves_.weakest();
    const double gain = rungs_[count - 1].residual - rungs_[count].residual;
    if (count < 2 || !(moves_.tip->paths[weakest].own_energy < tuning::kWeakenedShare * gain) ||
        !begin(Move::drop, count - 1))
      return false;
    moves_.drop(weakest);
    return true;
  }

  /// A better fit with one path fewer replaces the tip, unless that is still too good for chance.
  void take_smaller(PathFit* fit, const Rung& rung) {
    const bool too_many = moves_.tip != moves_.best;
    if (rung.residual < rungs_[fit->count].residual) {
      const double margin = test_.margin(noise(), rung, tip_rung());
      const Index inside = inside_count(*fit);
      if (too_many ? inside == wanted() : !(margin > 0) && inside >= wanted()) {
        rungs_[fit->count] = rung;
        moves_.tip = fit;
        accept(state_.margin);
        state_.left_out = too_many && margin > 0;
        if (drop_weakest()) return;
      } else if (!too_many) {
        state_.margin = std::min(state_.margin, margin);
      }
    }
    if (!too_many) look_further();
  }

  void accept(double margin) {
    moves_.best = moves_.tip;
    state_.rivalled = state_.tip_rivalled;
    state_.left_out = state_.past_sidelobes;
    if (!(margin > 0)) return;
    state_.proven = moves_.tip->count;
    state_.margin = margin;
  }

  void leave_out(bool beside) {
    state_.left_out = true;
    state_.may_mask = state_.may_mask || beside;
  }

  /// Whether the paths that do not count yet have taken their share of what all that hide must.
  [[nodiscard]] bool is_on_course() const {
    const auto added = static_cast<double>(moves_.tip->count - state_.proven);
    const auto hidden = static_cast<double>(farthest() - state_.proven);
    return added < hidden && hidden * (proven().residual - tip_rung().residual) >
                                 tuning::kGridShare * added * proven().residual;
  }

  void look_further() {
    const Index count = moves_.tip->count;
    if (state_.cut_short) return;
    if (count < state_.testable && (count == best().count || is_on_course()) &&
        (is_short() || goal(count + 1) > 0)) {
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
    moves_.tip = moves_.best;
    state_.need = Need::scan;
  }

  const Plan& plan_;
  PathTest& test_;
  Rung* rungs_;  // By count, on the way to the tip.
  PathMoves moves_;
  State state_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
