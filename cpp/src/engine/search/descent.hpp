// The search of both the narrowband and the wideband engine. Each brings its own moves.
#pragma once

#include <algorithm>
#include <optional>

#include "common/tuning.hpp"
#include "engine/data/budget.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Why a descent stopped.
enum class Ending {
  settled,       ///< No move lowers the penalised cost.
  leftover,      ///< The same, but a clear source was left out to keep the given count.
  full,          ///< The same, but the model fills its workspace, and may have been cut short.
  paused,        ///< The model is about to grow large, and the caller asked to see it first.
  out_of_moves,  ///< The budget is spent.
};

/// Why no move was made; nothing if one was.
using Stop = std::optional<Ending>;

/// What a new source is for. The moves need not try one that has no chance of serving.
enum class Need {
  any,          ///< The count is not reached, or a later source may show this one's worth.
  significant,  ///< It must pay its penalty.
  rival,        ///< The given count is reached, so it must be outside, or take another's place.
};

/// Takes moves that lower the penalised cost, until none is left.
///
/// A `Candidate` has `copy`, `count`, `inside` and `penalised_cost`. The `Moves` write fitted,
/// penalised candidates and judge them, and leave the choice to this. `BlockMoves` describes each
/// call.
template <class Moves, class Candidate>
class Descent {
 public:
  /// `room` is what a candidate is made from.
  template <class Room>
  Descent(Moves& moves, const Room& room) : moves_(moves), trial_(room), spare_(room) {}

  Ending run(Candidate& model, Budget& budget) {
    while (!budget.is_spent()) {
      if (const Stop stop = step(model, budget)) return *stop;
    }
    return Ending::out_of_moves;
  }

  /// Adds to the model, or else prunes it. The budget must not be spent.
  Stop step(Candidate& model, Budget& budget) {
    const Stop stop = extend(model);
    if (stop && !prune(model)) return stop;
    budget.spend();
    return std::nullopt;
  }

 private:
  [[nodiscard]] Index wanted() const { return moves_.wanted(); }

  Stop extend(Candidate& model) {
    if (wanted() == 0) return add_if_significant(model);
    if (model.inside() < wanted()) return add_as_asked(model);
    return model.inside() == wanted() ? improve(model) : Ending::settled;
  }

  /// With the count to be found.
  Stop add_if_significant(Candidate& model) {
    if (moves_.is_full(model)) return Ending::full;
    const auto growth = moves_.grow(model, trial_, Need::significant);
    if (!growth.tried || !moves_.beats(trial_, model)) {
      // Each source that is not yet fitted looks like noise to the rest: look ahead.
      if (!moves_.may_hide(growth, model.count(), model.count())) return Ending::settled;
      if (!growth.tried && !moves_.grow(model, trial_, Need::any).tried) return Ending::settled;
      if (!look_ahead(model)) return Ending::settled;
    }
    return take_newcomer(model);
  }

  /// Grows the trial further, and returns whether it then beats `model`.
  bool look_ahead(const Candidate& model) {
    const Index last = moves_.horizon(model.count());
    for (Index count = model.count() + 1; count < last && !moves_.beats(trial_, model); ++count) {
      const auto growth =
          moves_.grow(trial_, spare_, count + 1 < last ? Need::any : Need::significant);
      if (!growth.tried || !moves_.may_hide(growth, model.count(), count)) return false;
      trial_.copy(spare_);
    }
    return moves_.beats(trial_, model);
  }

  /// With the given count not yet reached.
  Stop add_as_asked(Candidate& model) {
    if (!moves_.grow(model, trial_, Need::any).tried) return Ending::settled;
    if (trial_.inside() <= model.inside() && !moves_.beats(trial_, model)) return Ending::settled;
    return take_newcomer(model);
  }

  /// With the given count reached: adds a source outside the region, or swaps one inside.
  Stop improve(Candidate& model) {
    if (!moves_.grow(model, trial_, Need::rival).tried) return Ending::settled;
    const bool significant = moves_.beats(trial_, model);
    if (significant && moves_.replaces_newcomer(model, trial_)) return std::nullopt;
    if (trial_.inside() <= wanted())
      return significant && trial_.inside() == wanted() ? take(model, trial_) : Ending::settled;
    const auto better = [&](const Candidate& other) {
      return other.inside() == wanted() && moves_.beats(other, model);
    };
    // Removing the newcomer leads back to the model, unless the fit has moved things about.
    const Index spared = significant ? -1 : trial_.count() - 1;
    if (moves_.shrink(trial_, spare_, 1, spared, better)) return take(model, spare_);
    const bool clear =
        significant && trial_.penalised_cost() < model.penalised_cost() - tuning::kClearly;
    return clear ? Ending::leftover : Ending::settled;
  }

  /// Deletes or merges a source, or makes one simpler. Returns whether it did.
  bool prune(Candidate& model) {
    const Index inside = model.inside();
    const bool too_many = wanted() > 0 && inside > wanted();
    const auto better = [&](const Candidate& other) {
      if (too_many) return other.inside() < inside && other.penalised_cost() < kInfinity;
      return (wanted() == 0 || other.inside() == inside) && moves_.beats(other, model);
    };
    const bool may_shrink = wanted() == 0 || model.count() > std::min(wanted(), inside);
    const bool found =
        (may_shrink && moves_.shrink(model, trial_, too_many ? model.count() : 0, -1, better)) ||
        moves_.flatten(model, trial_, better);
    if (found) model.copy(trial_);
    return found;
  }

  Stop take_newcomer(Candidate& model) {
    return moves_.replaces_newcomer(model, trial_) ? std::nullopt : take(model, trial_);
  }

  static Stop take(Candidate& model, const Candidate& other) {
    model.copy(other);
    return std::nullopt;
  }

  Moves& moves_;
  Candidate trial_;
  Candidate spare_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
