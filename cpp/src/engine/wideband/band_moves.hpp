#pragma once

#include "engine/model/scoring.hpp"
#include "engine/search/descent.hpp"
#include "engine/wideband/band_penalties.hpp"
#include "engine/wideband/band_scan.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The wideband moves of a `Descent`. `BlockMoves` describes its calls.
class BandMoves {
 public:
  BandMoves(const WidebandPlan& plan, const Bins& bins, Watch& watch)
      : cost(plan, bins, watch),
        penalties(plan, bins),
        plan_(plan),
        bins_(bins),
        scoring_(plan.manifold, plan.region, plan.most_sources, cost),
        scan_(plan, bins, watch),
        trial_(plan),
        split_(plan),
        removals_(plan.most_sources) {}

  BandCost cost;
  BandPenalties penalties;

  /// Sets the penalties for this whitened frame, and writes the fit of noise alone.
  void start(BandFit& fit) {
    penalties.update();
    fit.model.clear(1);
    fit.powers.clear();
    fit.newest = {};
    nearest_miss_ = 0;
    forced_ = false;
    evaluate(fit);
  }

  /// Fits the powers only.
  void evaluate(BandFit& fit) {
    cost.use(fit.powers, false);
    cost.evaluate(fit.model, false);
  }

  /// Fits the directions too, and finds which are in the region. False if it did not converge.
  bool settle(BandFit& fit, double tolerance) {
    cost.use(fit.powers, true);
    const bool converged = scoring_.fit(fit.model, tolerance, tuning::kMostSettlingSteps);
    fit.model.summary.inside = 0;
    for (Index k = 0; k < fit.count(); ++k) {
      const Index row = k * plan_.manifold.angles;
      const double deviation =
          std::sqrt(bins_.redundancy * fit.dispersion() / std::abs(cost.fisher()(row, row)));
      const double slack = tuning::kEdgeDeviations *
                           std::min(tuning::kMostDeviation / plan_.manifold.sharpness, deviation);
      fit.model.set_inside(k, plan_.region.scaled_distance(fit.model[k].point) <= slack);
      fit.model.summary.inside += fit.model[k].inside ? 1 : 0;
    }
    return converged;
  }

  [[nodiscard]] Index wanted() const { return plan_.asked; }
  [[nodiscard]] Index horizon(Index /*count*/) const {
    return std::min(plan_.most_sources, wanted() + bins_.sensors - 1);
  }
  [[nodiscard]] bool is_full(const BandFit& fit) const { return fit.count() >= horizon(0); }

  /// A rival is sought only outside the region. One inside would double the time, and in the
  /// simulated rooms it locates no more talkers.
  Newcomer grow(BandFit& from, BandFit& to, Need need) {
    if (is_full(from) || (need == Need::rival && !scan_.reaches_outside())) return {};
    cost.use(from.powers, false);
    scan_.run(cost, from.model);
    if (need == Need::rival) return add(from, to, [](bool inside) { return !inside; });
    const Newcomer best = add(from, to, [](bool /*inside*/) { return true; });
    // A given count is not spent on a doubtful source outside the region.
    const bool is_vain = best.tried && !best.counts && to.inside() <= from.inside();
    if (!is_vain || from.inside() >= wanted()) return best;
    return add(from, to, [](bool inside) { return inside; });
  }

  /// An early source may have stood for two that have since been found, so of three or more the
  /// least needed is tried in any case.
  template <class Accept>
  bool shrink(const BandFit& from, BandFit& to, Index at_least, Index spared, Accept accept) {
    const Index trials = std::max<Index>(at_least, from.count() > 2 ? 1 : 0);
    Index count = 0;
    for (Index k = 0; k < from.count() && trials > 0; ++k) {
      if (k == spared) continue;
      remove(from, to, k);
      evaluate(to);
      removals_[count++] = {k, to.cost()};
    }
    insertion_sort(removals_.data(), count,
                   [](const Removal& a, const Removal& b) { return a.cost < b.cost; });
    for (Index i = 0; i < std::min(trials, count); ++i) {
      remove(from, to, removals_[i].source);
      settle_roughly(to);
      if (accept(to)) return true;
    }
    return false;
  }

  /// Wideband sources are circular, so they have no rank to lower.
  template <class Accept>
  static bool flatten(BandFit& /*from*/, BandFit& /*to*/, Accept /*accept*/) {
    return false;
  }

  [[nodiscard]] bool beats(const BandFit& other, const BandFit& fit) const {
    if (other.count() > fit.count()) return other.newest.counts;
    if (other.count() < fit.count()) return other.cost() - fit.cost() < penalties.needed(fit);
    return other.cost() < fit.cost() - penalties.chance(fit);
  }

  /// Sources that are not yet fitted count as misfit. So the path goes on past a step that falls
  /// short, for as long as each comes nearer than the last.
  static bool may_hide(const Newcomer& growth, Index /*start*/, Index /*count*/) {
    return growth.beats_chance && growth.nearer;
  }

  /// The penalty allows for array error, so every newcomer is a source.
  bool replaces_newcomer(const BandFit& /*fit*/, const BandFit& trial) {
    nearest_miss_ = 0;
    forced_ = forced_ || !trial.newest.beats_chance;
    return false;
  }

  /// The highest margin of those that fell short since a source was last admitted.
  [[nodiscard]] double nearest_miss() const { return nearest_miss_; }
  /// Whether the given count took a source that chance could give.
  [[nodiscard]] bool forced() const { return forced_; }

 private:
  struct Removal {
    Index source;
    double cost;  // With only the powers refitted.
  };

  static void remove(const BandFit& from, BandFit& to, Index k) {
    to.copy(from);
    to.model.remove(k);
    to.powers.remove(k);
  }

  void settle_roughly(BandFit& fit) {
    evaluate(fit);
    settle(fit, tuning::kBandTolerance * penalties.needed(fit));
  }

  /// Adds a source or splits one, whichever fits better. It follows a scan, and goes only
  /// where `allows(is inside the region)`.
  template <class Allows>
  Newcomer add(BandFit& from, BandFit& to, Allows allows) {
    const Point* peak = scan_.best(allows);
    if (peak == nullptr) return {};
    to.copy(from);
    to.model.add({*peak, {}});
    settle_roughly(to);
    split_.model.summary.cost = kInfinity;
    for (Index k = 0; k < from.count(); ++k) {
      if (allows(from.model[k].inside)) try_splits(from, k);
    }
    // The halves start at a guess, so they may gain several times more once they are fitted.
    if (from.cost() - split_.cost() > tuning::kSplitPrediction * (from.cost() - to.cost())) {
      settle_roughly(split_);
      if (split_.cost() < to.cost()) to.copy(split_);
    }
    if (!(to.cost() < kInfinity)) return {};
    const double gained = penalties.gain(from, to);
    Newcomer& newest =
        to.newest = {true, gained > penalties.chance(to), gained / penalties.needed(to)};
    newest.nearer = from.newest.counts || newest.margin > from.newest.margin;
    // The first source cannot be a ghost of another.
    newest.counts = newest.beats_chance && (newest.margin > 1 || from.count() == 0);
    if (newest.beats_chance && !newest.counts)
      nearest_miss_ = std::max(nearest_miss_, newest.margin);
    return newest;
  }

  /// Keeps the best in `split_`. On a surface it tries three ways.
  void try_splits(const BandFit& from, Index k) {
    const Manifold& manifold = plan_.manifold;
    const double reach = std::min(tuning::kBandSplit / manifold.sharpness, tuning::kWidestStep);
    const int ways = manifold.angles == 1 ? 1 : 3;
    for (int way = 0; way < ways; ++way) {
      const Vec2 half{reach * std::cos(way * kPi / 3), reach * std::sin(way * kPi / 3)};
      Component other = from.model[k];
      other.point = manifold.moved(other.point, {half.x, half.y});
      trial_.copy(from);
      trial_.model.change(k).point = manifold.moved(from.model[k].point, {-half.x, -half.y});
      trial_.model.add(other);
      trial_.powers.split(k, from.count());
      evaluate(trial_);
      if (trial_.cost() < split_.cost()) split_.copy(trial_);
    }
  }

  const WidebandPlan& plan_;
  const Bins& bins_;
  Scoring scoring_;
  BandScan scan_;
  BandFit trial_;
  BandFit split_;
  Buffer<Removal> removals_;
  double nearest_miss_ = 0;
  bool forced_ = false;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
