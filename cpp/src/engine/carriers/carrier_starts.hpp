#pragma once

#include "engine/carriers/tone_signatures.hpp"
#include "engine/carriers/tones.hpp"
#include "engine/search/workbench.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The most snapshots that a choice of carriers sees, from the middle of the frame.
constexpr Index kCarrierWindow = tuning::kTrackingGrowth * tuning::kMostToneSnapshots;

/// Turns tones into components with carriers.
class CarrierStarts {
 public:
  CarrierStarts(Workbench& bench, Tiles& tiles, Budget& budget)
      : bench_(bench),
        beams_(bench.plan.manifold, tiles),
        tones_(beams_, budget),
        most_(2 * bench.capacity),
        signatures_(beams_.most(), most_),
        found_(most_),
        response_(beams_.most(), 1),
        shifts_(most_, kMostCoordinates) {}

  /// Call for each frame. Weak sources need more snapshots to show a tone.
  void look_at(const Frame& frame, const Answer& answer) {
    double share = 1;
    for (Index k = 0; k < answer.model->count(); ++k) {
      if (!(*answer.model)[k].rank_two()) continue;
      share = std::min(share, 1 - 1 / answer.eigenvalue(answer.posterior->columns(k).u));
      // Close sources spread their tones over more products.
      for (Index l = 0; l < k; ++l)
        share = std::min(share, answer.posterior->are_close(k, l) ? 0.5 : 1);
    }
    Index most = tuning::kLeastToneSnapshots;
    // A tone has to fall by a tenth before twice as many are taken.
    while (most < tuning::kMostToneSnapshots &&
           static_cast<double>(most) * share * share < 0.8 * tuning::kLeastToneSnapshots) {
      most *= 2;
    }
    frame_ = frame;
    run_ = frame.window(most);
  }

  [[nodiscard]] Index snapshots() const { return run_.count; }

  /// Finds the tones of each cluster of close blocks of rank two, but for one at the rate `known`.
  /// Returns how many sources they show.
  Index find(const Model& model, double known = kNaN) {
    start(model);
    const auto linked = [&](Index k, Index l) {
      return model[l].rank_two() && bench_.posterior.are_close(k, l);
    };
    Members done;
    for (Index k = 0; k < model.count() && bench_.scratch.summary.cost < kInfinity; ++k) {
      if (done.has(k) || !model[k].rank_two()) continue;
      const Members members = cluster_of(k, model.count(), linked);
      done.add(members);
      listen(members, model, run_);
      tones_.start(1);
      collect(model, members, known);
    }
    return count_;
  }

  /// The same in the channels of a small array, from any direction.
  Index find_anywhere(const Model& model) {
    start(model);
    const Index step = std::max(std::lround(oversampling()), 1L);
    beams_.listen_to_channels(
        *bench_.whitened().whitener, frame_,
        frame_.window(std::min(step * run_.count, tuning::kMostToneSnapshots)));
    tones_.start(step);
    collect(model, {}, kNaN);
    return count_;
  }

  /// After `find`: leaves one tone to each strong, lone source that shows no split. Returns whether
  /// a fit could move or split any source. It cannot if all are such, since their directions do not
  /// depend on their carriers. With `splits`, a source with one tone may be two as well.
  bool keep_helpful_tones(const Model& model, bool splits) {
    for (Index k = 0; k < model.count(); ++k) {
      if (!model[k].rank_two() || !(splits || doubled_.has(k))) continue;
      if (!is_strong_and_apart(model, k) || has_tones_apart(model, k)) {
        can_help_ = true;
        continue;
      }
      Index kept = 0;
      for (Index i = 0, owned = 0; i < count_; ++i) {
        if (found_[i].owner != k || owned++ == 0) found_[kept++] = found_[i];
      }
      count_ = kept;
    }
    return can_help_;
  }

  /// After `find`: the model, with a component in a block's place for each of its tones.
  void write(const Model& from, Model& to) const {
    to.clear(from.summary.noise);
    for (Index i = 0; i < std::min(count_, bench_.capacity); ++i) to.add(found_[i].source);
    for (Index k = 0; k < from.count() && to.count() < bench_.capacity; ++k) {
      if (!owners_.has(k)) to.add(from[k]);
    }
  }

  /// How many of the tones that were last found have a waveform of their own.
  [[nodiscard]] Index distinct() const { return distinct_; }
  /// The rate of the likeliest of them to be that of several sources.
  [[nodiscard]] double shared_rate() const { return shared_rate_; }

 private:
  struct Match {
    Component source;
    Index owner = -1;     // The block whose place it takes, if any.
    double strength = 0;  // From 0 to 1, for a strictly non-circular source at just that point.
  };

  void start(const Model& model) {
    bench_.look_at_circular(model, true);
    count_ = distinct_ = 0;
    can_help_ = false;
    owners_ = doubled_ = {};
    unexplained_ = 0;
  }

  void listen(Members members, const Model& model, Run run) {
    beams_.listen(members, model, bench_.posterior, frame_, run);
  }

  /// The snapshots that are worth one.
  [[nodiscard]] double oversampling() const {
    return static_cast<double>(frame_.length()) / bench_.whitened().snapshots;
  }

  [[nodiscard]] bool is_strong_and_apart(const Model& model, Index k) const {
    const Posterior& p = bench_.posterior;
    for (Index l = 0; l < model.count(); ++l) {
      if (p.are_close(k, l)) return false;
    }
    return p.eigenvalue(p.columns(k).u) > tuning::kPlainEigenvalue;
  }

  /// One source can have many tones, if it fades, is pulsed or shifts its frequency. Two sources
  /// also put theirs in the product of the block's beam with its slope, in phase with those in its
  /// square. That is the score for a split, and chance gives it a variance of half the snapshots.
  bool has_tones_apart(const Model& model, Index k) {
    const Run whole = frame_.window(kCarrierWindow);
    const Index parts = (whole.count - 1) / tuning::kMostToneSnapshots + 1;
    shifts_.topRows(count_).setZero();
    for (Index part = 0, size = whole.count / parts; part < parts; ++part) {
      listen(Members::only(k), model, {whole.first + part * size, size});
      for (Index i = 0; i < count_; ++i) {
        if (found_[i].owner != k) continue;
        tones_.measure(found_[i].source.rate);
        const ComplexView tone = tones_.pseudo();
        for (Index j = 1; j < beams_.count(); ++j) {
          shifts_(i, j - 1) += static_cast<double>(size) *
                               times(tone(0, j), std::conj(tone(0, 0))).real() /
                               std::sqrt(norm2(tone(0, 0)) + kEpsilon);
        }
      }
    }
    // A pair's two tones have one gap between them, so the other values pay what chance gains.
    double values = -2;
    for (Index i = 0; i < count_; ++i)
      values += found_[i].owner == k ? bench_.posterior.coordinates() : 0;
    const double gain = shifts_.topRows(count_).squaredNorm() /
                            (static_cast<double>(whole.count) * oversampling()) -
                        std::max(values, 0.0) / 2;
    // The fit gains twice that, since it also parts the two sources' symbols.
    return 4 * gain > least_separation(bench_.plan, bench_.whitened());
  }

  /// With no members, a source may be anywhere.
  void collect(const Model& model, Members members, double known) {
    const bool alone = members.count() == 1 && is_strong_and_apart(model, members.first());
    signatures_.clear();
    for (Index i = 0; i < most_ && count_ < most_ && tones_.next(); ++i) {
      if (share_a_tone(tones_.rate(), known, beams_.length())) continue;
      can_help_ = can_help_ || tones_.is_clear(alone ? 1 : 0, oversampling());
      const double looks = static_cast<double>(beams_.length()) / oversampling();
      const Index sources = signatures_.add(tones_.pseudo(), looks);
      if (sources > 0) place(sources, model, members);
    }
  }

  /// Finds the directions of so many sources that share the tone in hand. One that does not account
  /// for half of its share is a leak, or a product of two others.
  void place(Index sources, const Model& model, Members members) {
    const bool clear = tones_.is_clear(0, oversampling());
    const double whole = tones_.pseudo().norm();
    double unexplained = whole;
    ++distinct_;
    for (Index n = 0; n < sources && count_ < most_; ++n) {
      const Match best = best_match(model, members);
      if (!(2 * best.strength > whole / std::sqrt(sources))) break;
      found_[count_++] = best;
      if (best.owner >= 0 && owners_.has(best.owner) && clear) doubled_.add(best.owner);
      if (best.owner >= 0) owners_.add(best.owner);
      if (sources == 1) unexplained *= std::abs(1 - best.strength);
      remove(best.source.point);
    }
    if (unexplained < unexplained_) return;
    unexplained_ = unexplained;
    shared_rate_ = tones_.rate();
  }

  /// bᴴ P b*, for the tone in hand.
  Complex form(const ComplexColumn& b) {
    Complex total = 0;
    for (Index j = 0; j < b.size(); ++j)
      total += times(b.dot(tones_.pseudo().col(j)), std::conj(b[j]));
    return total;
  }

  Match best_match(const Model& model, Members members) {
    Match best;
    const auto offer = [&](const Point& point, Index owner) {
      const Match other = match(point, owner);
      if (other.strength > best.strength) best = other;
    };
    const bool anywhere = members.count() == 0;
    for (Index k = 0; k < model.count(); ++k) {
      if (anywhere || members.has(k)) offer(model[k].point, k);
    }
    if (!anywhere) return best;
    const Dictionary& scan = *bench_.plan.scan;
    for (Index j = 0; j < scan.size; ++j) offer(scan.grid.points[j], -1);
    double nearest = tuning::kHalfPowerReach;
    for (Index k = 0; k < model.count(); ++k) {
      const double gap = bench_.plan.manifold.separation(model[k].point, best.source.point);
      if (gap < nearest) best.owner = k;
      nearest = std::min(nearest, gap);
    }
    return best;
  }

  /// The source at this point that would make the tone. With b its response in the beams, and P the
  /// tone in their products, its mean square is bᴴPb* / ‖b‖⁴.
  Match match(const Point& point, Index owner) {
    ComplexColumn b = response_[0].head(beams_.count());
    beams_.write_response(b, point);
    const double energy = b.squaredNorm();
    const Complex square = form(b);
    const double strength = std::sqrt(norm2(square)) / energy;
    const Vec2 axis = ellipse_of({square.real(), square.imag(), -square.real()}).axis;
    return {{point, {strength / energy, 0, axis}, true, true, tones_.rate()}, owner, strength};
  }

  /// Takes that source from the tone.
  void remove(const Point& point) {
    ComplexColumn b = response_[0].head(beams_.count());
    beams_.write_response(b, point);
    const Complex square = form(b) / (b.squaredNorm() * b.squaredNorm());
    for (Index j = 0; j < b.size(); ++j) tones_.pseudo().col(j) -= times(square, b[j]) * b;
  }

  Workbench& bench_;
  WhiteBeams beams_;
  Tones tones_;
  Index most_;
  ToneSignatures signatures_;
  Buffer<Match> found_;
  ComplexMatrix response_;
  Matrix shifts_;  // Of each tone.
  Frame frame_;
  bool can_help_ = false;
  Members owners_;   // The blocks with a tone.
  Members doubled_;  // Those with several, which may be several sources.
  Run run_;
  Index count_ = 0;
  Index distinct_ = 0;
  double shared_rate_ = 0;
  double unexplained_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
