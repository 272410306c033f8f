#pragma once

#include "common/significance.hpp"
#include "engine/wideband/band_fit.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// What a wideband source gains, and what it must.
class BandPenalties {
 public:
  BandPenalties(const WidebandPlan& plan, const Bins& bins) : plan_(plan), bins_(bins) {}

  /// Call when the bins are new.
  void update() {
    const double looks = 1 + plan_.grid.whole_extent * tuning::kLooksPerExtent;
    const double bins = std::max(bins_.used / bins_.redundancy, 1.0);
    chance_ = bins_.used / bins * wideband_threshold(bins, plan_.options.false_alarm / looks);
    // The parts of a split share out a bin's power to either side, so every bin gains, not half.
    close_chance_ = bins_.used / bins * wideband_threshold(2 * bins, plan_.options.false_alarm);
  }

  /// What chance gains by this fit's last source, if the misfit that it leaves were noise.
  [[nodiscard]] NCBSBL_NOINLINE double chance(const BandFit& fit) const {
    bool close = false;
    for (Index k = 0, last = fit.count() - 1; k < last; ++k)
      close = close || plan_.manifold.separation(fit.model[k].point, fit.model[last].point) <
                           tuning::kSameLobe;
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
      Pack gain = from.powers.cost(g) - to.powers.cost(g);
      Pack total_power = splat(0);
      for (Index k = 0; k <= last; ++k) total_power += to.powers[g][kNoiseTerms + k];
      const Pack& own = to.powers[g][kNoiseTerms + last];
      for (Index k = 0; k < last; ++k) {
        const Pack& other = to.powers[g][kNoiseTerms + k];
        const Point& before = from.model[k].point;
        const Pack gap = bins_[g].ratio * plan_.manifold.separation(before, to.model[last].point);
        const Pack shift = bins_[g].ratio * plan_.manifold.separation(before, to.model[k].point);
        // The pair's energy off the direction that was, and what an error in frequency could put
        // there.
        const Pack off = own * square(gap) + other * square(shift);
        const double smear = tuning::kSmearWidths * bins_.width * rms_phase(before);
        const Pack kept = where_less(off, smear * smear * total_power, smaller(gain, 0.0), gain);
        gain = where_less(gap, splat(tuning::kBeamReach), kept, gain);
      }
      total += sum_of(gain);
    }
    return total;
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

  const WidebandPlan& plan_;
  const Bins& bins_;
  double chance_ = 0;
  double close_chance_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
