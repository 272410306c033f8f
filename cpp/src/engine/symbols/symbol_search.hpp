#pragma once

#include <utility>

#include "engine/paths/path_moves.hpp"
#include "engine/symbols/maximisation.hpp"
#include "engine/symbols/starts.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Fits senders by expectation maximisation, and splits those whose symbols miss the alphabet. Each
/// fit is one move of the budget.
class SymbolSearch {
 public:
  SymbolSearch(const Plan& plan, Index capacity, Tiles& tiles, Watch& watch)
      : beams(plan.manifold, capacity, tiles),
        senders(capacity),
        plan_(plan),
        watch_(watch),
        bits_(plan.options.modulation == Modulation::bpsk ? 1 : 2),
        capacity_(capacity),
        lock_(beams, bits_, capacity),
        expectation_(beams, bits_, plan.manifold.coordinates, capacity, watch),
        maximisation_(plan, beams, expectation_, capacity),
        fewer_(capacity),
        trial_(capacity),
        best_(capacity) {}

  SenderBeams beams;
  Senders senders;

  struct Noise {
    double power = 0;       ///< Complex, in one channel.
    double dispersion = 1;  ///< As in `WhitenedFrame`.
    double penalty = 0;     ///< For a source, in nats.
  };
  enum class Verdict { fits, contradicted, unfinished };

  [[nodiscard]] Index bits() const { return bits_; }

  /// From `senders`, of which `needs_lock(sender)` says whether only the power is known. The caller
  /// lists so many `echoes` beside them.
  template <class NeedsLock>
  Verdict run(Noise noise, Index echoes, NeedsLock needs_lock) {
    noise_ = noise;
    echoes_ = echoes;
    const Frame& frame = beams.frame();
    run_ = frame.window(tuning::kSymbolSnapshots);
    const bool carriers = plan_.options.carriers && frame.is_timed();
    bool started = false;
    for (Index k = 0; k < senders.count(); ++k) {
      if (!needs_lock(senders[k])) continue;
      if (!std::exchange(started, true) && !lock_.start(senders, noise.power))
        return Verdict::contradicted;
      lock_.lock(senders[k], k, run_, carriers);
    }
    bool fitted = fit(senders, tuning::kMostSymbolSteps);
    for (Index k = 0, round = 0; fitted && round < 2 * capacity_ && (k = worst()) >= 0; ++round)
      fitted = revise(k) || !misses(senders[k]);
    // An offset too small to show in the search may still turn the phase over a longer frame.
    while (fitted && run_.count < frame.length()) {
      for (Index k = 0; k < senders.count(); ++k) senders[k].turns = senders[k].turns || carriers;
      run_ = frame.window(tuning::kTrackingGrowth * run_.count);
      fitted = fit(senders, tuning::kWholeFrameSteps);
    }
    for (Index k = 0; k < senders.count(); ++k) fitted = fitted && !misses(senders[k]);
    if (fitted) return Verdict::fits;
    return watch_.budget.has_cut_short() ? Verdict::unfinished : Verdict::contradicted;
  }

  /// After known phases are set. The fit is all but linear from where it stands.
  bool refit() { return fit(senders, 2); }

  /// Calls `use(k, t, signal)` with the posterior mean of each sender's signal, over the frame.
  template <class Use>
  void for_each_mean(Use use) {
    expectation_.for_each_mean(senders, {0, beams.frame().length()}, noise_.power, use);
  }

  /// By how much the symbols' own errors raise the noise in a sender's beam.
  [[nodiscard]] double noise_rise(const Sender& sender) const { return rise(sender.residual); }

  [[nodiscard]] bool leaves_only_noise(const Sender& sender) const {
    return rise(sender.residual) == 1 && rise(sender.spread) == 1;
  }

  /// Whether the frame shows a sender by itself, beside all the others.
  [[nodiscard]] bool is_supported(const Sender& sender) const {
    const double gain = static_cast<double>(run_.count) * sender.energy / noise_.power;
    return gain > tuning::kDoubtfulPenalties * noise_.penalty && !sender.copies &&
           (sender.apart || can_cancel(sender, senders[sender.neighbour], bits_));
  }

 private:
  /// An energy in one beam over the noise's, or 1 if chance accounts for it.
  [[nodiscard]] double rise(double energy) const {
    const double ratio = energy / noise_.power;
    const double values = 2 * static_cast<double>(run_.count) / noise_.dispersion;
    const auto spare = static_cast<double>(std::max<Index>(plan_.manifold.sensors - 1, 1));
    return ratio > 1 && exceeds_chance(ratio, values, values * spare) ? ratio : 1;
  }

  /// Whether its symbols are too far from the alphabet.
  [[nodiscard]] bool misses(const Sender& sender) const {
    return (noise_rise(sender) - 1) * noise_.power > tuning::kMostSymbolError * sender.energy;
  }

  /// It gives up where the steps that are left, gaining as much as the last, would not reach a
  /// log-likelihood of `goal`.
  bool fit(Senders& fitted, int most_steps, double goal = -kInfinity) {
    if (!watch_.budget.take()) return false;
    for (int i = 0; i < most_steps; ++i) {
      expectation_.run(fitted, run_, noise_.power);
      const double gain = maximisation_.step(fitted, noise_.power, run_.count);
      if (!(gain >= 0) || watch_.has_stopped()) return false;
      // On a plateau, the likelihood gains twice what a step predicts for the expected residual.
      if (fitted.log_likelihood + 2 * gain * (most_steps - i) < goal) return false;
      if (gain < tuning::kSettledNats || watch_.is_late()) break;
    }
    return measure_errors(fitted);
  }

  bool measure_errors(Senders& fitted) {
    if (!maximisation_.measure_errors(fitted, noise_.dispersion * noise_.power / 2)) return false;
    for (Index k = 0; k < fitted.count(); ++k)
      fitted[k].path.inside = may_be_inside(fitted[k].path, 1, plan_);
    return true;
  }

  /// Of the senders that may be two, the one that leaves most; -1 if there is none. The sum of two
  /// can lie on the alphabet, and then shows only by being spread over angle.
  [[nodiscard]] Index worst() const {
    Index found = -1;
    for (Index k = 0; k < senders.count(); ++k) {
      const Sender& s = senders[k];
      if (s.tried || !(misses(s) || rise(s.spread) > 1)) continue;
      if (found < 0 || s.residual > senders[found].residual) found = k;
    }
    return found;
  }

  /// Whether the caller's count or limit leaves no room for another source in the region.
  [[nodiscard]] bool is_count_full() const {
    const Index most = plan_.asked > 0 ? plan_.asked : plan_.most_found;
    Index listed = echoes_;
    for (Index k = 0; k < senders.count(); ++k) listed += senders[k].path.inside ? 1 : 0;
    return most > 0 && listed >= most;
  }

  [[nodiscard]] bool has_room_beside(const Sender& sender) const {
    Index parts = 0;
    for (Index k = 0; k < senders.count(); ++k) parts += senders[k].seed == sender.seed ? 1 : 0;
    return parts < tuning::kMostParts && senders.count() < capacity_ &&
           !(sender.path.inside && is_count_full());
  }

  /// The sender that may stand for a half of sender k: its neighbour, or else the weakest of a
  /// count that may have forced it.
  [[nodiscard]] Index partner_of(Index k) const {
    if (senders[k].neighbour >= 0 || plan_.asked == 0 || !is_count_full())
      return senders[k].neighbour;
    Index weakest = -1;
    for (Index l = 0; l < senders.count(); ++l) {
      if (l != k && senders[l].path.inside &&
          (weakest < 0 || senders[l].energy < senders[weakest].energy))
        weakest = l;
    }
    return weakest;
  }

  /// Sender k may be half of a pair that was parted wrongly, or a whole pair. Returns whether a
  /// better fit has replaced `senders`.
  bool revise(Index k) {
    best_.copy(senders);
    if (const Index partner = partner_of(k); partner >= 0) {
      const bool swaps = senders[partner].energy > senders[k].energy && senders[k].neighbour >= 0;
      const Index kept = swaps ? partner : k;
      const Index removed = swaps ? k : partner;
      fewer_.copy(senders);
      fewer_.remove(removed);
      if (fit(fewer_, 2)) try_splits(fewer_, kept - (removed < kept ? 1 : 0), tuning::kRivalNats);
    }
    const auto is_better = [&] { return best_.log_likelihood > senders.log_likelihood; };
    if (!is_better() && has_room_beside(senders[k])) try_splits(senders, k, noise_.penalty);
    senders[k].tried = !is_better();
    if (senders[k].tried) return false;
    senders.copy(best_);
    return true;
  }

  /// Keeps in `best_` the best split that gains so many nats over `senders`. It ends at one that
  /// leaves only noise in the beams of both halves.
  void try_splits(const Senders& from, Index k, double nats) {
    const Manifold& manifold = plan_.manifold;
    Step half{};
    for (int d = 0; d < manifold.angles; ++d) half[d] = tuning::kSymbolSplit / manifold.sharpness;
    for (int way = 0; way < count_splits(bits_); ++way) {
      trial_.copy(from);
      Sender& first = trial_[k];
      first.split = true;
      Sender& second = trial_.add(first);
      const std::array<Complex, 2> amplitudes = split_amplitudes(first.moments, bits_, way);
      first.set_amplitude(amplitudes[0]);
      second.set_amplitude(amplitudes[1]);
      first.path.point = manifold.moved(first.path.point, half);
      second.path.point = manifold.moved(second.path.point, {-half[0], -half[1], 0});
      const double goal = std::max(senders.log_likelihood + nats, best_.log_likelihood);
      if (!fit(trial_, tuning::kMostSymbolSteps, goal)) continue;
      // Two senders from one direction are also one with a larger alphabet.
      const bool two = plan_.asked > 0 || second.apart ||
                       (can_cancel(first, second, bits_) && !misses(first) && !misses(second));
      if (!two || !(trial_.log_likelihood > goal)) continue;
      best_.copy(trial_);
      if (leaves_only_noise(first) && leaves_only_noise(second)) return;
    }
  }

  const Plan& plan_;
  Watch& watch_;
  Index bits_;  // In a symbol.
  Index capacity_;
  CarrierLock lock_;
  Expectation expectation_;
  Maximisation maximisation_;
  Senders fewer_;
  Senders trial_;
  Senders best_;
  Noise noise_;
  Run run_;  // The snapshots that are fitted.
  Index echoes_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
