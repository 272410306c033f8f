#pragma once

#include "engine/carriers/tones.hpp"
#include "engine/search/workbench.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Turns the tones that a model's rank-two components hold into components with carriers.
class CarrierStarts {
 public:
  CarrierStarts(Workbench& bench, Tiles& tiles, Budget& budget)
      : bench_(bench),
        test_(bench.plan.manifold, tiles, budget),
        tones_(2 * bench.capacity),
        shifts_(2 * bench.capacity, kMostCoordinates) {}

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
    misfits_ = answer.misfit.significant &&
               answer.misfit.excess > tuning::kLeakShare * answer.noise * bench_.whitened().live;
    run_ = frame.window(most);
  }

  [[nodiscard]] Index snapshots() const { return run_.count; }

  /// Finds the tones of each cluster of close blocks of rank two, but for one at the rate `known`.
  /// Returns how many there are.
  Index find(const Model& model, double known = kNaN) {
    bench_.look_at_circular(model, true);
    count_ = 0;
    can_help_ = false;
    doubled_ = {};
    shared_height_ = 0;
    const auto linked = [&](Index k, Index l) {
      return model[l].rank_two() && bench_.posterior.are_close(k, l);
    };
    Members done;
    for (Index k = 0; k < model.count() && bench_.scratch.summary.cost < kInfinity; ++k) {
      if (done.has(k) || !model[k].rank_two()) continue;
      const Members members = cluster_of(k, model.count(), linked);
      done.add(members);
      // A lone block may be two sources, which its slopes show. But on an array that misfits, those
      // mostly hold other sources' tones.
      const Index beams =
          members.count() > 1 || misfits_ ? members.count() : 1 + bench_.posterior.coordinates();
      test_.listen(members, beams, model, bench_.posterior, frame_, run_);
      collect(model, members, known);
    }
    return used();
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
      const double strongest = strongest_match(k);
      for (Index i = 0; i < count_; ++i) {
        if (tones_[i].owner == k && tones_[i].match.strength < strongest) tones_[i].used = false;
      }
    }
    return can_help_;
  }

  /// After `find`: the model, with a component in a block's place for each of its tones.
  void write(const Model& from, Model& to) const {
    to.clear(from.summary.noise);
    for (Index k = 0; k < from.count() && to.count() < bench_.capacity; ++k) {
      const Index first = to.count();
      for (Index i = 0; i < count_ && to.count() < bench_.capacity; ++i) {
        if (tones_[i].is_used_by(k)) to.add(tones_[i].match.source);
      }
      if (to.count() == first) to.add(from[k]);
    }
  }

  /// Two sources that hold a tone each, as AM does, put a third tone halfway between their own. It
  /// is the highest, so it takes their power. This puts their tones in the place of any that may be
  /// such, and returns whether there was one.
  bool drop_cross_tones() {
    const auto for_each_crossing = [&](auto mark) {
      for (Index i = 0; i < count_; ++i) {
        for (Index l = 1; l < count_; ++l) {
          for (Index j = 0; j < l; ++j) {
            if (i != j && i != l && may_cross(tones_[i], tones_[j], tones_[l]))
              mark(tones_[i], tones_[j], tones_[l]);
          }
        }
      }
    };
    bool any = false;
    for_each_crossing([&](Tone& /*middle*/, Tone& a, Tone& b) { any = a.used = b.used = true; });
    for_each_crossing([](Tone& middle, Tone& /*a*/, Tone& /*b*/) { middle.used = false; });
    return any && used() > 0;
  }

  /// Writes a component for each tone in the channels of a small array, from any direction.
  void write_from_channels(Model& to, double noise) {
    const WhitenedFrame& whitened = bench_.whitened();
    const Index step = std::max(std::lround(oversampling()), 1L);
    const Run run = frame_.window(std::min(step * run_.count, tuning::kMostToneSnapshots));
    test_.listen_to_channels(*whitened.whitener, frame_, run, step);
    const Dictionary& scan = *bench_.plan.scan;
    const Point* points = scan.grid.points.data();
    to.clear(noise);
    for (Index i = 0; i < bench_.capacity && test_.next(); ++i) {
      ToneTest::Match best;
      for (Index j = 0; j < scan.size; ++j) keep_stronger(best, points[j]);
      if (best.source.power() > 0) to.add(best.source);
      if (shared_height_ == 0) note_shared(1);
    }
  }

  /// Of the tones that were last found, the rate of the likeliest to be that of several sources.
  [[nodiscard]] double shared_rate() const { return shared_rate_; }

 private:
  struct Tone {
    ToneTest::Match match;
    Index owner;  // The component that it fits best.
    double height;
    bool used;  // In the starts. At first, those that the owner has power left for are.

    [[nodiscard]] bool is_used_by(Index k) const { return used && owner == k; }
  };

  [[nodiscard]] Index used() const {
    Index count = 0;
    for (Index i = 0; i < count_; ++i) count += tones_[i].used ? 1 : 0;
    return count;
  }

  /// Of the tones in use that component k owns.
  [[nodiscard]] double strongest_match(Index k) const {
    double strongest = 0;
    for (Index i = 0; i < count_; ++i) {
      if (tones_[i].is_used_by(k)) strongest = std::max(strongest, tones_[i].match.strength);
    }
    return strongest;
  }

  [[nodiscard]] bool may_cross(const Tone& middle, const Tone& a, const Tone& b) const {
    const double height = middle.height / std::sqrt(a.height * b.height);
    return height > tuning::kLeastCrossHeight && height < tuning::kMostCrossHeight &&
           share_a_tone(a.match.source.rate + b.match.source.rate, 2 * middle.match.source.rate,
                        run_.count);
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
  /// also put theirs in the product of the block's beam with its slope, which is the score for a
  /// split.
  bool has_tones_apart(const Model& model, Index k) {
    const Run whole = frame_.window(kCarrierWindow);
    const Index parts = (whole.count - 1) / tuning::kMostToneSnapshots + 1;
    shifts_.topRows(count_).setZero();
    for (Index part = 0, size = whole.count / parts; part < parts; ++part) {
      test_.listen_for_split(k, model, bench_.posterior, frame_, {whole.first + part * size, size});
      for (Index i = 0; i < count_; ++i) {
        if (!tones_[i].is_used_by(k)) continue;
        const auto shift = test_.shift_of(tones_[i].match.source.rate);
        for (int d = 0; d < kMostCoordinates; ++d) shifts_(i, d) += shift[d];
      }
    }
    // A pair's two tones have one gap between them, so the other values pay what chance gains.
    double values = -2;
    for (Index i = 0; i < count_; ++i)
      values += tones_[i].is_used_by(k) ? bench_.posterior.coordinates() : 0;
    const double gain = shifts_.topRows(count_).squaredNorm() /
                            (static_cast<double>(whole.count) * oversampling()) -
                        std::max(values, 0.0) / 2;
    // The fit gains twice that, since it also parts the two sources' symbols.
    return 4 * gain > least_separation(bench_.plan, bench_.whitened());
  }

  void collect(const Model& model, Members members, double known) {
    double left = 0;
    for (Index k = 0; k < model.count(); ++k) left += members.has(k) ? model[k].power() : 0;
    Members owners;
    for (Index i = 0; i < bench_.capacity && count_ < 2 * bench_.capacity && test_.next(); ++i) {
      if (share_a_tone(test_.rate(), known, run_.count)) continue;
      ToneTest::Match best;
      Index owner = 0;
      for (Index k = 0; k < model.count(); ++k) {
        if (members.has(k) && keep_stronger(best, model[k].point)) owner = k;
      }
      if (!(best.source.power() > 0)) continue;
      // Shaped pulses put weaker tones a symbol rate away, and no power is left for those.
      const bool powered = !owners.has(owner) || left >= best.source.power() / 2;
      tones_[count_++] = {best, owner, test_.height(), powered};
      // A second carrier in one block may be a second source.
      if (powered && owners.has(owner) && test_.is_clear(0, oversampling())) doubled_.add(owner);
      const bool alone = members.count() == 1 && is_strong_and_apart(model, owner);
      can_help_ = can_help_ || test_.is_clear(alone ? 1 : 0, oversampling());
      if (!powered) continue;
      owners.add(owner);
      left -= best.source.power();
      note_shared(members.count() > 1 ? 1 : std::abs(1 - best.strength));
    }
  }

  bool keep_stronger(ToneTest::Match& best, const Point& point) const {
    const ToneTest::Match match = test_.match(point);
    const bool stronger = match.strength > best.strength;
    if (stronger) best = match;
    return stronger;
  }

  /// `unexplained` is the share of the tone that one source may not account for.
  void note_shared(double unexplained) {
    if (unexplained * test_.height() < shared_height_) return;
    shared_height_ = unexplained * test_.height();
    shared_rate_ = test_.rate();
  }

  Workbench& bench_;
  ToneTest test_;
  Buffer<Tone> tones_;
  Matrix shifts_;  // Of each tone.
  Frame frame_;
  bool misfits_ = false;
  bool can_help_ = false;
  Members doubled_;  // The components with several tones.
  Run run_;
  Index count_ = 0;
  double shared_rate_ = 0;
  double shared_height_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
