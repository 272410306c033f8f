// Verdicts on the fits of one snapshot. It cannot part array error from noise, so the error counts
// as noise in proportion to the signal, of any size up to `array_error`.
#pragma once

#include "common/significance.hpp"
#include "common/tuning.hpp"
#include "engine/linalg/matrix.hpp"
#include "plan/plan.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A least-squares fit of one snapshot. Energies are sums over the channels.
struct CellFit {
  Index count = 0;
  Index inside = 0;
  double residual = 0;
  double signal = 0;     ///< The energy of all targets.
  double strongest = 0;  ///< And of the strongest.
};

class CellTest {
 public:
  /// `live` is the real values in the snapshot. `floor` is the noise in one, or zero if unknown.
  CellTest(const Plan& plan, double live, double floor) : plan_(plan), live_(live), floor_(floor) {}

  /// The values that so many targets leave.
  [[nodiscard]] double freedom(Index count) const {
    return live_ - static_cast<double>(count * (plan_.manifold.coordinates + 2));
  }

  /// The most targets that can be tested for.
  [[nodiscard]] Index most() const {
    const auto values = static_cast<Index>(live_) - (floor_ > 0 ? 0 : 1);
    return std::min(values / (plan_.manifold.coordinates + 2), plan_.most_sources);
  }

  [[nodiscard]] Jump jump(const CellFit& from, const CellFit& to) const {
    const Grid& grid = plan_.scan->grid;
    const Index added = to.count - from.count;
    const auto inside = static_cast<double>(std::clamp<Index>(to.inside - from.inside, 0, added));
    const double log_extent =
        inside * std::log(grid.inside_extent * (1 + grid.depth)) +
        (static_cast<double>(added) - inside) * std::log(grid.whole_extent * (1 + grid.depth));
    return {plan_.manifold.coordinates, static_cast<int>(added), log_extent, freedom(to.count)};
  }

  /// The logarithm of a jump's share of the false alarms, which falls with its size.
  [[nodiscard]] double allowed(const Jump& jump) const {
    return std::log(plan_.options.false_alarm / (jump.targets * jump.targets));
  }

  /// What array error can add to the floor.
  [[nodiscard]] double most_error(const CellFit& fit) const {
    return plan_.options.array_error * fit.signal / live_;
  }

  /// By how many nats the targets that `to` adds are too good for chance, at every noise power
  /// that `from` allows. They count if this is above zero.
  [[nodiscard]] double margin(const CellFit& from, const CellFit& to) const {
    const Jump added = jump(from, to);
    double chance = log_chance_of_share(added, to.residual / from.residual);
    if (floor_ > 0) {
      const double gain = from.residual - to.residual;
      chance = std::max(
          std::min(chance, log_chance_of_energy(added, gain / (floor_ + most_error(from)))),
          log_chance_of_energy(added, gain / floor_));
    }
    return allowed(added) - chance;
  }

  /// Whether a peak with this energy may be the first of several that hide, up to a count of
  /// `last`.
  /// A fit of more than half as many as there are channels need not be unique.
  [[nodiscard]] bool may_hide(const CellFit& fit, double energy, Index last) const {
    const auto hidden =
        static_cast<double>(std::min(last, static_cast<Index>(live_) / 4) - fit.count);
    return hidden * energy > tuning::kHiddenShare * fit.residual && !is_at_floor(fit);
  }

  /// Whether the one target that `to` adds is no stronger than the array's error may be.
  [[nodiscard]] bool is_weak(const CellFit& from, const CellFit& to) const {
    return from.residual - to.residual < plan_.options.array_error * from.strongest;
  }

  /// Whether it explains nearly all that was left, which a ghost of a random error does not.
  [[nodiscard]] bool clears_residual(const CellFit& from, const CellFit& to) const {
    return from.residual >= tuning::kLeastCut * to.residual || is_at_floor(to);
  }

  /// By how many nats the targets that `to` adds are less like chance than a rival explanation.
  [[nodiscard]] double margin_over(double log_chance, const CellFit& from,
                                   const CellFit& to) const {
    return log_chance - log_chance_of_share(jump(from, to), to.residual / from.residual);
  }

  /// By how many nats the last target stands too far above the `next` peak for chance. Ghosts come
  /// in sets, so the targets that were `added` share their lead.
  [[nodiscard]] double lead_margin(const CellFit& from, const CellFit& to, double next,
                                   Index added) const {
    const double beams =
        plan_.scan->grid.whole_extent / std::pow(tuning::kBeamReach, plan_.manifold.angles);
    const double lead = (from.residual - to.residual) / (next * static_cast<double>(added));
    return std::log(plan_.options.false_alarm) -
           log_chance_of_lead(std::min(beams, live_ / 2), lead);
  }

  /// Whether it stands well above that peak, and above any that a white residual would have.
  [[nodiscard]] bool stands_out(const CellFit& from, const CellFit& to, double next,
                                Index added) const {
    const double mean = 2 * to.residual / std::max(freedom(to.count), 1.0);
    const double peak = std::max(next, mean * std::log(1 + plan_.scan->grid.whole_extent));
    return from.residual - to.residual > tuning::kWhiteLead * peak * static_cast<double>(added);
  }

  /// Whether the floor is given, and `times` that accounts for the residual.
  [[nodiscard]] bool is_at_floor(const CellFit& fit, double times = 1) const {
    const double values = std::max(freedom(fit.count), 1.0);
    return floor_ > 0 &&
           !exceeds_chance(fit.residual / (values * times * floor_), values, kInfinity);
  }

  /// Whether only a floor could show that the residual is noise, and not more targets.
  [[nodiscard]] bool is_undecidable(Index count) const {
    return floor_ == 0 && (count == 0 || freedom(count + 1) < tuning::kDecidingFreedom);
  }

  /// In one real dimension: the floor, or else the unbiased estimate.
  [[nodiscard]] double noise(const CellFit& fit) const {
    return floor_ > 0 ? floor_ : fit.residual / std::max(freedom(fit.count), 1.0);
  }

  /// What error bars should take for that.
  [[nodiscard]] double error_noise(const CellFit& fit) const {
    const double values = freedom(fit.count);
    if (values < 1) return floor_ > 0 ? floor_ : kInfinity;
    return std::max(floor_,
                    fit.residual / values * (is_at_floor(fit) ? 1 : student_factor(values)));
  }

  /// The share of the targets' energy that is off their steering vectors, if a floor shows it.
  [[nodiscard]] double model_error(const CellFit& fit) const {
    if (floor_ == 0 || fit.count == 0 || is_at_floor(fit)) return 0;
    return (fit.residual - floor_ * std::max(freedom(fit.count), 0.0)) / fit.signal;
  }

 private:
  const Plan& plan_;
  double live_;
  double floor_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
