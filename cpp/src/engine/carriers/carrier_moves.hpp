#pragma once

#include <optional>

#include "engine/carriers/carrier_fit.hpp"
#include "engine/carriers/carrier_starts.hpp"
#include "engine/carriers/shared_carrier.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The moves of a `Descent` on blocks whose axes turn. `BlockMoves` describes its calls.
class CarrierMoves {
 public:
  CarrierMoves(Workbench& bench, RefinedSearch& search, Tiles& tiles, Watch& watch)
      : starts(bench, tiles, watch.budget),
        fit(bench, tiles, watch),
        bench_(bench),
        budget_(watch.budget),
        shared_(bench.capacity) {
    if (bench.plan.manifold.sensors <= tuning::kMostTurnedSensors)
      sharing_.emplace(bench.plan, search, tiles, watch);
  }

  CarrierStarts starts;
  CarrierFit fit;

  /// In a `crowd`, the tones in `starts` may have missed circular sources and weak carriers.
  /// `scratch` is as large as the covariance.
  void start(const Frame& frame, bool crowd, const View& scratch) {
    frame_ = frame;
    rate_ = starts.shared_rate();
    crowd_ = crowd;
    scratch_.emplace(scratch);
    searched_ = false;
  }

  /// Whether the block search was used, so that its answer is on the shelf.
  [[nodiscard]] bool has_searched() const { return searched_; }

  /// Writes a start if the frame, turned back at the likeliest rate, shows several sources on that
  /// carrier, or more than `count` in all. It looks only once.
  bool share(Index count, Model& to) {
    if (!sharing_ || !scratch_ || searched_ || !budget_.take()) return false;
    searched_ = true;
    const Run run = frame_.window(tuning::kTrackingGrowth * starts.snapshots());
    if (!sharing_->run(bench_.whitened(), frame_, run, rate_, bench_.capacity, *scratch_,
                       shared_) ||
        count_turning(shared_) < (shared_.count() > count ? 1 : 2))
      return false;
    starts.find(shared_, rate_);
    starts.write(shared_, to);
    return true;
  }

  [[nodiscard]] Index wanted() const { return bench_.whitened().given_count; }
  [[nodiscard]] bool is_full(const Model& model) const { return model.count() == bench_.capacity; }

  /// A source that is missing leaves a second eigenvalue in another, or else is in the scan.
  Growth grow(Model& from, Model& to, Need need) {
    const auto serves = [&] {
      fit.run(to, starts.snapshots());
      return beats(to, from) || (need == Need::any && to.inside() > from.inside());
    };
    const bool rough = from.rank() > from.count();
    if (!crowd_) return {(rough || need == Need::any) && share(from.count(), to) && serves()};
    return {(rough && listen_again(from, to) && serves()) ||
            (add_circular(from, to, need) && serves())};
  }

  /// Tries without the component that is worth least, if that may be needless.
  template <class Accept>
  bool shrink(Model& from, Model& to, Index at_least, Index /*spared*/, Accept accept) {
    if (from.count() < 2 || (at_least == 0 && !fit.is_doubtful(from))) return false;
    to.copy(from);
    to.remove(fit.least_needed(from));
    fit.settle(to);
    return accept(to);
  }

  /// A carrier beside a circular source looks like a close pair on that carrier, whose weaker one
  /// is half of the circular source. This tries the model with one carrier fewer.
  template <class Accept>
  bool flatten(Model& from, Model& to, Accept accept) {
    for (Index k = 0; k < from.count() && !crowd_; ++k) {
      for (Index l = 0; l < from.count(); ++l) {
        if (!(from[l].power() < from[k].power()) || !are_twins(from[k], from[l])) continue;
        const double half = from[l].prior.major;
        to.copy(from);
        to.change(l) = {from[l].point, {half, half}};
        to.change(k).prior = {std::max(from[k].power() - half, half), 0, from[k].prior.axis};
        fit.settle(to);
        if (accept(to)) return true;
      }
    }
    return false;
  }

  static bool beats(const Model& other, const Model& model) {
    return other.penalised_cost() < model.penalised_cost() - tuning::kSameFit;
  }

  // Tones show sources all at once, so there is no look ahead. Array error is not in this model.

  static Index horizon(Index count) { return count; }
  static bool may_hide(Growth /*growth*/, Index /*start*/, Index /*count*/) { return false; }
  static bool replaces_newcomer(Model& /*model*/, const Model& /*trial*/) { return false; }

 private:
  [[nodiscard]] bool are_twins(const Component& a, const Component& b) const {
    return a.turns && b.turns && share_a_tone(a.rate, b.rate, starts.snapshots()) &&
           bench_.plan.manifold.separation(a.point, b.point) < tuning::kLobeTop;
  }

  /// Better directions give cleaner beams, which may show a tone that was missed.
  bool listen_again(const Model& from, Model& to) {
    starts.find(from);
    starts.write(from, to);
    for (Index k = 0; k < to.count(); ++k) {
      bool known = !to[k].turns;
      for (Index l = 0; l < from.count() && !known; ++l)
        known = share_a_tone(to[k].rate, from[l].rate, starts.snapshots());
      if (!known) return true;
    }
    return false;
  }

  /// A source with no carrier, from a scan against the model's mean over time.
  bool add_circular(const Model& from, Model& to, Need need) {
    if (need == Need::rival || is_full(from) || !scratch_) return false;
    bench_.scan.start(bench_.whitened(), *scratch_);
    bench_.look_at_circular(from, false);
    const Proposal block = bench_.propose();
    if (!(block.eigenvalue > 1) || (need != Need::any && block.gain < bench_.penalties.inside()))
      return false;
    to.copy(from);
    to.add(block.component);
    return true;
  }

  Workbench& bench_;
  Budget& budget_;
  std::optional<SharedCarrier> sharing_;
  Model shared_;  // The sources that show when one carrier is taken off.
  Frame frame_;
  std::optional<View> scratch_;
  double rate_ = 0;
  bool crowd_ = false;
  bool searched_ = false;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
