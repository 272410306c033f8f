#pragma once

#include "engine/wideband/band_moves.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Finds the directions that all bins share, and how many there are.
class BandSearch {
 public:
  BandSearch(const WidebandPlan& plan, const Bins& bins, Watch& watch)
      : plan_(plan),
        bins_(bins),
        moves_(plan, bins, watch),
        descent_(moves_, plan),
        best_(plan),
        next_(plan),
        spare_(plan) {}

  /// Leaves `cost()` at the answer.
  const BandFit& run() {
    flags_ = 0;
    descend();
    for (Index k = 0; k < best_.count(); ++k) try_lobes(k);
    if (best_.count() > 0 && !plan_.manifold.elevation_levers.empty()) try_elevations();
    flag(Flag::not_converged, !moves_.settle(best_, tuning::kTie * best_.dispersion()));
    const double values = moves_.cost.freedom() / bins_.redundancy;
    flag(Flag::poor_fit, exceeds_chance(best_.dispersion(), values, tuning::kManySnapshots));
    return best_;
  }

  [[nodiscard]] const BandCost& cost() const { return moves_.cost; }
  /// What the answer's misfit adds to a variance, over the Fisher matrix's.
  [[nodiscard]] double bias() const {
    return (flags_ & static_cast<unsigned>(Flag::poor_fit)) == 0
               ? 0
               : tuning::kBiasShare * moves_.penalties.ghost(best_);
  }
  [[nodiscard]] unsigned flags() const { return flags_; }
  [[nodiscard]] int steps() const { return budget_.used(); }

 private:
  void flag(Flag flag, bool raised) { flags_ |= raised ? static_cast<unsigned>(flag) : 0U; }

  void descend() {
    budget_ = Budget(tuning::kMovesPerSource * static_cast<int>(plan_.most_sources));
    moves_.start(best_);
    flag(Flag::not_converged, descent_.run(best_, budget_) == Ending::out_of_moves);
    flag(Flag::weak_source, moves_.forced());
    if (plan_.asked > 0) return;
    const bool full = moves_.is_full(best_) && best_.dispersion() > tuning::kFullDispersion;
    const bool marginal = best_.count() > 0 && best_.newest.margin < tuning::kBandDoubt;
    flag(Flag::source_limit, full);
    flag(Flag::doubtful_count, full || marginal || moves_.nearest_miss() * tuning::kBandDoubt > 1);
  }

  /// A source that is heard in few bins fits their grating lobes too, and the scan is too coarse to
  /// choose. Of two lobes that fit alike, one in the region is taken.
  void try_lobes(Index k) {
    if (plan_.aliases.shifts.empty()) return;
    const Manifold& manifold = plan_.manifold;
    const double ratio = mean_ratio(k);
    const Point origin = best_.model[k].point;
    bool rivalled = false;
    for (Index i = 0;
         i < std::min(static_cast<Index>(plan_.aliases.shifts.size()), tuning::kMostLobes); ++i) {
      const Vec3 lobe = origin + (1 / ratio) * plan_.aliases.shifts[i];
      const Vec3 visible = manifold.nearest_visible(lobe);
      if (!(length(lobe - visible) * manifold.sharpness < tuning::kLobeTop)) continue;
      next_.copy(best_);
      next_.model.change(k).point = {visible};
      moves_.settle(next_, tuning::kTie);
      const double gain = best_.cost() - next_.cost();
      const bool tied = std::abs(gain) < moves_.penalties.chance(best_);
      const bool moved =
          manifold.separation(next_.model[k].point, best_.model[k].point) > tuning::kSameLobe;
      if (!moved || (plan_.asked > 0 && next_.inside() < best_.inside())) continue;
      if (tied ? next_.inside() > best_.inside() : gain > 0) {
        best_.copy(next_);
        rivalled = false;
      } else {
        rivalled = rivalled || (tied && next_.model[k].inside);
      }
    }
    flag(Flag::ambiguous, rivalled);
  }

  /// Source k's frequency over the top of the band, with each bin weighted by its power.
  [[nodiscard]] double mean_ratio(Index k) const {
    Pack total = splat(0);
    Pack weighted = splat(0);
    for (Index g = 0; g < bins_.groups(); ++g) {
      const Pack power = bins_[g].unit * best_.powers[g][kNoiseTerms + k];
      total += power;
      weighted += power * bins_[g].ratio;
    }
    return sum_of(weighted) / sum_of(total);
  }

  /// At a wrong elevation one source is fitted badly, or as two. So both the answer and the fit
  /// with a source less are tried at others.
  void try_elevations() {
    const double fixed = plan_.options.elevation_deg.low;
    const bool level =
        std::all_of(plan_.manifold.elevation_levers.begin(), plan_.manifold.elevation_levers.end(),
                    [](Vec3 lever) { return std::abs(lever.z) < tuning::kFlat; });
    const auto tilted_cost = [&](const BandFit& fit) {
      double least = kInfinity;
      const int reach = static_cast<int>(80 / tuning::kTiltStepDeg);
      for (int step = level ? 0 : -reach; step <= reach; ++step) {
        if (std::abs(step * tuning::kTiltStepDeg - fixed) < tuning::kTiltStepDeg / 2) continue;
        next_.copy(fit);
        moves_.cost.tilt_to(step * tuning::kTiltStepDeg);
        moves_.evaluate(next_);
        least = std::min(least, next_.cost());
      }
      moves_.cost.tilt_to(kNaN);
      return least;
    };
    bool better = tilted_cost(best_) < best_.cost() - moves_.penalties.needed(best_);
    if (!better && plan_.asked == 0 && best_.count() > 1) {
      moves_.shrink(best_, spare_, 1, -1, [](const BandFit& /*fit*/) { return true; });
      better = tilted_cost(spare_) < best_.cost();
    }
    flag(Flag::other_elevation, better);
  }

  const WidebandPlan& plan_;
  const Bins& bins_;
  BandMoves moves_;
  Descent<BandMoves, BandFit> descent_;
  BandFit best_;
  BandFit next_;
  BandFit spare_;
  unsigned flags_ = 0;
  Budget budget_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
