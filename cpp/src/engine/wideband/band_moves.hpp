#pragma once

#include "common/significance.hpp"
#include "engine/model/scoring.hpp"
#include "engine/wideband/band_scan.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A candidate answer.
struct BandFit {
  explicit BandFit(const WidebandPlan& plan) : model(plan.most_sources), powers(plan) {}

  void copy(const BandFit& other) {
    model.copy(other.model);
    powers.copy(other.powers);
  }
  [[nodiscard]] Index count() const { return model.count(); }
  [[nodiscard]] Index inside() const { return model.summary.inside; }
  [[nodiscard]] double cost() const { return model.summary.cost; }
  [[nodiscard]] double dispersion() const { return std::max(model.summary.residual, 1.0); }

  Model model;
  BandPowers powers;
};

/// Where a new source may go.
enum class Where { anywhere, inside, outside };

/// The changes that the wideband search tries, and what each must gain.
class BandMoves {
 public:
  BandMoves(const WidebandPlan& plan, const Bins& bins, Watch& watch)
      : cost(plan, bins, watch),
        plan_(plan),
        bins_(bins),
        scoring_(plan.manifold, plan.region, plan.most_sources, cost),
        scan_(plan, bins, watch),
        trial_(plan),
        split_(plan) {}

  BandCost cost;

  /// Sets the thresholds for this evidence, and writes the fit of noise alone.
  void start(BandFit& fit) {
    const double looks = 1 + plan_.grid.whole_extent * tuning::kLooksPerExtent;
    const double bins = std::max(bins_.used / bins_.redundancy, 1.0);
    chance_ = bins_.used / bins * wideband_threshold(bins, plan_.options.false_alarm / looks);
    // The parts of a split share out a bin's power to either side, so every bin gains, not half.
    close_chance_ = bins_.used / bins * wideband_threshold(2 * bins, plan_.options.false_alarm);
    fit.model.clear(1);
    fit.powers.clear();
    evaluate(fit);
  }

  /// What chance gains by this fit's last source, if the misfit that it leaves were noise.
  [[nodiscard]] double chance(const BandFit& fit) const {
    bool close = false;
    for (Index k = 0, last = fit.count() - 1; k < last; ++k)
      close = close || plan_.manifold.separation(fit.model[k].point, fit.model[last].point) <
                           tuning::kMostShift;
    return (close ? close_chance_ : chance_) * fit.dispersion();
  }

  /// What a ghost of that misfit may gain beyond chance.
  [[nodiscard]] double ghost(const BandFit& fit) const {
    return tuning::kGhostShare * static_cast<double>(bins_.sensors) * bins_.used *
           (fit.dispersion() - 1);
  }

  /// What a source must gain to be counted.
  [[nodiscard]] double needed(const BandFit& fit) const { return chance(fit) + ghost(fit); }

  /// What the last source of `to` gains, without the bins in which it may be another's smear. A bin
  /// has one frequency for all its sources, and on a line an error in that looks like one in
  /// direction.
  [[nodiscard]] double gain(const BandFit& from, const BandFit& to) const {
    const Index last = to.count() - 1;
    double total = 0;
    for (Index g = 0; g < bins_.groups(); ++g) {
      Lanes gain = from.powers.cost(g) - to.powers.cost(g);
      Lanes total_power = Lanes::Zero();
      for (Index k = 0; k <= last; ++k) total_power += to.powers[g][kNoiseTerms + k];
      const Lanes& own = to.powers[g][kNoiseTerms + last];
      for (Index k = 0; k < last; ++k) {
        const Lanes& other = to.powers[g][kNoiseTerms + k];
        const Point& before = from.model[k].point;
        const Lanes gap = bins_[g].ratio * plan_.manifold.separation(before, to.model[last].point);
        const Lanes shift = bins_[g].ratio * plan_.manifold.separation(before, to.model[k].point);
        // The pair's energy off the direction that was, and what an error in frequency could put
        // there.
        const Lanes off = own * gap.square() + other * shift.square();
        const double smear = tuning::kSmearWidths * bins_.width * rms_phase(before);
        const Lanes kept = where_less(off, smear * smear * total_power, gain.min(0.0), gain);
        gain = where_less(gap, Lanes::Constant(tuning::kBeamReach), kept, gain);
      }
      total += gain.sum();
    }
    return total;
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
      fit.model.set_inside(k, plan_.region.distance(fit.model[k].point) <= slack);
      fit.model.summary.inside += fit.model[k].inside ? 1 : 0;
    }
    return converged;
  }

  void settle_roughly(BandFit& fit) {
    evaluate(fit);
    settle(fit, tuning::kBandTolerance * needed(fit));
  }

  /// Adds a source or splits one, whichever fits better. False if there is no such place.
  bool grow(BandFit& from, BandFit& to, Where where) {
    const auto allows = [&](bool inside) {
      return where == Where::anywhere || inside == (where == Where::inside);
    };
    cost.use(from.powers, false);
    scan_.run(cost, from.model);
    const Point* peak = scan_.best(allows);
    if (peak == nullptr) return false;
    to.copy(from);
    to.model.add({*peak, {}});
    settle_roughly(to);
    split_.model.summary.cost = kInfinity;
    for (Index k = 0; k < from.count(); ++k) {
      if (allows(from.model[k].inside)) try_splits(from, k);
    }
    // The halves start at a guess, so they may gain several times more once they are fitted.
    if (from.cost() - split_.cost() > tuning::kRivalPromise * (from.cost() - to.cost())) {
      settle_roughly(split_);
      if (split_.cost() < to.cost()) to.copy(split_);
    }
    return true;
  }

  /// Writes the best fit that lacks one of the sources which `allows(component)`.
  template <class Allows>
  void shrink(const BandFit& from, BandFit& to, Allows allows) {
    to.model.summary.cost = kInfinity;
    for (Index k = 0; k < from.count(); ++k) {
      if (!allows(from.model[k])) continue;
      trial_.copy(from);
      trial_.model.remove(k);
      trial_.powers.remove(k);
      evaluate(trial_);
      if (trial_.cost() < to.cost()) to.copy(trial_);
    }
    if (to.cost() < kInfinity) settle_roughly(to);
  }

 private:
  /// Across the array, of a wave from this point at the top of the band.
  [[nodiscard]] double rms_phase(const Point& point) const {
    const Manifold& manifold = plan_.manifold;
    double sum = 0;
    for (Index i = 0; i < manifold.sensors; ++i) {
      const double turns = dot(manifold.positions[i], point) + manifold.offsets[i];
      sum += turns * turns;
    }
    return kTurn * std::sqrt(sum / static_cast<double>(manifold.sensors));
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
  double chance_ = 0;
  double close_chance_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
