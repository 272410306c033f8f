#pragma once

#include "engine/search/workbench.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Turns the lines that a model's rank-two components hold into components with carriers.
class CarrierStarts {
 public:
  CarrierStarts(Workbench& bench, Tiles& tiles)
      : bench_(bench),
        test_(bench.plan.manifold, tiles),
        lines_(bench.capacity),
        measured_(bench.capacity) {}

  /// Call for each frame. Weak sources need more snapshots to show a line.
  void look_at(const Frame& frame, const Answer& answer) {
    double share = 1;
    for (Index k = 0; k < answer.model->count(); ++k) {
      if (!(*answer.model)[k].rank_two()) continue;
      share = std::min(share, 1 - 1 / answer.level(answer.posterior->columns(k).u));
    }
    Index most = tuning::kLeastLineSnapshots;
    // A line has to fall by a tenth before twice as many are taken.
    while (most < tuning::kMostLineSnapshots &&
           static_cast<double>(most) * share * share < 0.8 * tuning::kLeastLineSnapshots) {
      most *= 2;
    }
    frame_ = frame;
    run_ = frame.window(most);
  }

  [[nodiscard]] Index snapshots() const { return run_.count; }

  /// Whether circular sources would leave so few dimensions that they may be far from the truth.
  [[nodiscard]] bool is_saturated(const Model& model) const {
    return static_cast<double>(model.rank()) > bench_.evidence().live - tuning::kLeastSpare;
  }

  /// Finds the lines, but for one at the rate `known`. Returns whether there are any.
  bool find(const Model& model, double known = kNaN) {
    bench_.look_at_circular(model, true);
    count_ = 0;
    shared_height_ = 0;
    const bool whole = is_saturated(model);
    const auto linked = [&](Index k, Index l) {
      return whole || (model[l].rank_two() && bench_.posterior.are_close(k, l));
    };
    Members done;
    for (Index k = 0; k < model.count() && bench_.scratch.summary.cost < kInfinity; ++k) {
      if (done.has(k) || !model[k].rank_two()) continue;
      const Members members = cluster_of(k, model.count(), linked);
      done.add(members);
      // A lone block may be two sources, which its slopes show.
      const Index beams =
          members.count() > 1 ? members.count() : 1 + bench_.posterior.coordinates();
      test_.listen(members, whole ? tuning::kMostBeams : beams, model, bench_.posterior, frame_,
                   run_);
      collect(model, members, whole, known);
    }
    return count_ > 0;
  }

  /// After `find`: the rate of the line that is likeliest to be that of several sources.
  [[nodiscard]] double shared_rate() const { return shared_rate_; }

  /// After `find`: a component for each line, and with `rest`, those that hold none.
  void write(const Model& from, Model& to, bool rest) const {
    to.clear(from.summary.noise);
    for (Index k = 0; k < from.count(); ++k) {
      const Index first = to.count();
      double left = from[k].power();
      for (Index i = 0; i < count_ && to.count() < bench_.capacity; ++i) {
        if (lines_[i].owner != k) continue;
        to.add(lines_[i].source);
        left -= lines_[i].source.power();
      }
      if (!rest || first == bench_.capacity) continue;
      if (to.count() == first) {
        to.add(from[k]);
      } else if (left > tuning::kUnlinedShare * from[k].power()) {
        to.change(first).prior.major += left / 2;
        to.change(first).prior.minor = left / 2;
      }
    }
  }

  /// The highest line in each component's own beam; of no strength if there is none.
  const LineTest::Match* measure(const Model& model) {
    bench_.look_at_circular(model, true);
    for (Index k = 0; k < model.count(); ++k) {
      measured_[k] = {};
      if (!model[k].rank_two() || !(bench_.scratch.summary.cost < kInfinity)) continue;
      Members own;
      own.add(k);
      test_.listen(own, 1, model, bench_.posterior, frame_, run_);
      if (test_.next()) measured_[k] = test_.match(model[k].point);
    }
    return measured_.data();
  }

 private:
  struct Line {
    Component source;
    Index owner;  // The nearest component.
  };

  void collect(const Model& model, Members members, bool whole, double known) {
    double left = 0;
    for (Index k = 0; k < model.count(); ++k) left += members.has(k) ? model[k].power() : 0;
    Members owners;
    for (Index i = 0; i < bench_.capacity && count_ < bench_.capacity && test_.next(); ++i) {
      // Rates that differ by half a turn have the same line.
      const double gap = std::abs(test_.rate() - known);
      if (2 * std::min(gap, 0.5 - gap) * static_cast<double>(run_.count) < 1) continue;
      const LineTest::Match best = best_match(model, members, whole);
      if (!(best.source.power() > 0)) continue;
      const Index owner = nearest(model, members, best.source.point);
      // Shaped pulses put weaker lines a symbol rate away, and no power is left for those.
      if (owners.has(owner) && left < best.source.power() / 2) continue;
      owners.add(owner);
      left -= best.source.power();
      lines_[count_++] = {best.source, owner};
      const double doubt = members.count() > 1 ? 1 : 1 - best.strength * best.strength;
      if (doubt * test_.height() < shared_height_) continue;
      shared_height_ = doubt * test_.height();
      shared_rate_ = test_.rate();
    }
  }

  [[nodiscard]] LineTest::Match best_match(const Model& model, Members members, bool whole) const {
    LineTest::Match best;
    const auto consider = [&](Vec3 point) {
      const LineTest::Match match = test_.match(point);
      if (match.strength > best.strength) best = match;
    };
    for (Index k = 0; k < model.count(); ++k) {
      if (members.has(k)) consider(model[k].point);
    }
    const Dictionary& scan = *bench_.plan.scan;
    const Vec3* points = scan.grid.points.data();
    for (Index i = 0; i < scan.size && whole; ++i) consider(points[i]);
    return best;
  }

  [[nodiscard]] static Index nearest(const Model& model, Members members, Vec3 point) {
    Index best = 0;
    double least = kInfinity;
    for (Index k = 0; k < model.count(); ++k) {
      const double gap = length(model[k].point - point);
      if (!members.has(k) || gap >= least) continue;
      least = gap;
      best = k;
    }
    return best;
  }

  Workbench& bench_;
  LineTest test_;
  Buffer<Line> lines_;
  Buffer<LineTest::Match> measured_;
  Frame frame_;
  Run run_;
  Index count_ = 0;
  double shared_rate_ = 0;
  double shared_height_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
