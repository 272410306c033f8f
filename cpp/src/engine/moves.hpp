#pragma once

#include "../significance.hpp"
#include "scan.hpp"
#include "scoring.hpp"
#include "split.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The refined method's moves. Each gives a fitted model with its score: the cost, plus a charge
/// for every source and for every second eigenvalue. Lower is better.
class Moves {
 public:
  /// Scores closer than this, in nats, are a tie. It is also the tolerance of fits between moves.
  static constexpr double kTie = 0.1;

  Moves(const Plan& plan, Posterior& posterior, Index capacity)
      : scan(plan, posterior),
        scoring(plan, posterior, capacity),
        plan_(plan),
        posterior_(posterior),
        rival_(capacity),
        order_(capacity) {}

  Scan scan;
  Scoring scoring;
  /// After `grow`: the share of the residual that the best block of the scan holds.
  double crowding = 0;

  /// Call when the number of snapshots or of live channels may have changed.
  void set_charges() {
    const Moments& data = posterior_.moments;
    if (data.snapshots == search_.snapshots && data.live() == search_.channels) return;
    const Grid& grid = plan_.scan->grid;
    search_ = {posterior_.dimensions, grid.inside_extent, data.live(), data.snapshots,
               posterior_.fixed_noise > 0};
    inside_charge_ = detection_threshold(search_, plan_.options.false_alarm);
    search_.extent = grid.whole_extent;
    outside_charge_ = grid.whole_extent > grid.inside_extent
                          ? detection_threshold(search_, plan_.options.false_alarm)
                          : inside_charge_;
    // Splitting a circular source gains χ²(2) / 2 by chance, and saves the charge for its rank.
    const double split_threshold = std::log(kSplitOdds / plan_.options.false_alarm);
    pair_charge_ = std::max(0.0, split_threshold + kRankCharge - inside_charge_);
    if (plan_.wanted > 0) pair_charge_ = 0;
  }

  /// Re-estimates everything, and gives each block the rank that scores best.
  void settle(Model& model) {
    constexpr int kMostSteps = 40;
    constexpr int kMostRounds = 3;
    scoring.fit(model, kTie, kMostSteps);
    for (int i = 0; i < kMostRounds && model.fit.cost < kInfinity && choose_ranks(model); ++i) {
      scoring.fit(model, kTie, kMostSteps);
    }
    score(model);
  }

  /// Sparse Bayesian learning's fixed-point updates, on rank-one components that stay in place.
  void balance_powers(Model& model) {
    constexpr int kRounds = 8;
    for (int i = 0; i < kRounds; ++i) {
      posterior_.evaluate(model, true);
      if (!(model.fit.cost < kInfinity)) return;
      for (Index k = 0; k < model.count(); ++k) {
        const double firmness = std::max(1 - 1 / posterior_.level(k), 1e-6);
        model.change(k).prior.major =
            std::max(posterior_.mean_moment(k, k) / firmness, +kNoiseFloor);
      }
    }
  }

  /// Decides which components are in the region, and scores the model that the posterior is at.
  void score(Model& model) {
    // A source this many standard errors outside may be inside, and is reported at the edge.
    constexpr double kSlack = 3;
    model.fit.score = model.fit.cost;
    model.fit.inside = 0;
    if (!(model.fit.cost < kInfinity)) return;
    double charges = 0;
    for (Index k = 0; k < model.count(); ++k) {
      const double distance = plan_.region.distance(model[k].point);
      const bool inside = distance < 1e-9 || distance < kSlack * deviation(model, k);
      model.set_inside(k, inside);
      model.fit.inside += inside ? 1 : 0;
      charges += (inside ? inside_charge_ : outside_charge_) + posterior_.resolution();
      if (model[k].rank_two()) charges += rank_charge(model, k);
      for (Index l = 0; l < k; ++l) {
        if (posterior_.overlap(k, l) > kCloseOverlap) charges += pair_charge_;
      }
    }
    model.fit.score +=
        charges * std::max(1.0, scarcity(posterior_.active, model.count()) / scarcity(1, 1));
  }

  /// What a new source inside the region must gain to be counted.
  [[nodiscard]] double charge() const { return inside_charge_; }

  /// The least that any source of the model is worth; zero if two are close, as it is then unclear.
  double least_loss(Model& model) {
    double least = kInfinity;
    for (Index i = rank_by_loss(model) - 1; i >= 0; --i) {
      least = std::min(least, order_[i].crowded ? 0 : order_[i].loss);
    }
    return least;
  }

  /// Adds a block or splits one, whichever scores better. Inside the region it tries only what has
  /// a chance to gain `needed`. False if it tried nothing.
  bool grow(Model& from, Model& to, double needed) {
    const bool forced = needed == 0;
    // Shares of the charge that a move must promise. The scan misses what lies between its points,
    // and neither it nor a split's promise counts the refitting of neighbours.
    constexpr double kPromiseApart = 0.75;
    constexpr double kPromiseNear = 0.5;
    crowding = 0;
    const auto identifiable = static_cast<Index>(search_.channels) - 2;
    if (from.count() >= std::min(plan_.most_sources, identifiable)) return false;
    posterior_.evaluate(from, false);
    if (!(from.fit.cost < kInfinity)) return false;
    scan.run();
    const Split split = best_split(from);
    const double split_gain = split.component < 0 ? 0 : split.gain + kRankCharge;
    const auto promising = [&](const Candidate& c, double charge) {
      return c.gain > charge * (c.near || posterior_.dimensions > 1 ? kPromiseNear : kPromiseApart);
    };
    const bool inside_will_do = forced || promising(scan.inside, needed);
    const bool go_outside = promising(scan.outside, outside_charge_ * (forced ? 2 : 1)) &&
                            (!inside_will_do || scan.outside.gain > 2 * scan.inside.gain);
    const Candidate& block = go_outside ? scan.outside : scan.inside;
    crowding = std::max(scan.inside.level, scan.outside.level) / posterior_.freedom;

    bool tried = false;
    if ((go_outside || inside_will_do) && block.level > 1 && block.gain > split_gain / 4) {
      to.copy(from);
      to.add(block.component);
      settle(to);
      tried = to.fit.score < kInfinity;
    }
    if (split_gain > block.gain / 4 && (forced || split_gain > kPromiseNear * needed + 1)) {
      rival_.copy(from);
      rival_.change(split.component) = split.parts[0];
      rival_.add(split.parts[1]);
      settle(rival_);
      const bool short_one = forced && to.count() <= from.count();
      if (rival_.fit.score < (tried && !short_one ? to.fit.score : kInfinity)) {
        to.copy(rival_);
        tried = true;
      }
    }
    return tried;
  }

  /// Offers `accept` the model without each doubtful source, least needed first, until it takes
  /// one. The `at_least` least needed are tried in any case.
  template <class Accept>
  bool shrink(Model& from, Model& to, Index at_least, Index spared, Accept accept) {
    // Refitting the rest seldom wins back more than this many charges, unless one is close.
    constexpr double kDoubtful = 3;
    const Index count = rank_by_loss(from);
    for (Index i = 0, trials = 0; i < count && trials < std::max(+kMostTrials, at_least); ++i) {
      const Doubt doubt = order_[i];
      const Index k = doubt.component;
      if (k == spared) continue;
      if (trials >= at_least && doubt.loss > kDoubtful * inside_charge_ && doubt.neighbour < 0)
        continue;
      ++trials;
      to.copy(from);
      if (doubt.neighbour >= 0) {
        to.change(doubt.neighbour) = merged(from[doubt.neighbour], from[k], plan_.manifold);
      }
      to.remove(k);
      settle(to);
      if (accept(to)) return true;
    }
    return false;
  }

  /// Likewise for second eigenvalues, which a close neighbour may make needless.
  template <class Accept>
  bool flatten(Model& from, Model& to, Accept accept) {
    const Index count = rank_by_loss(from);
    for (Index i = 0, trials = 0; i < count && trials < kMostTrials; ++i) {
      const Index k = order_[i].component;
      if (!from[k].rank_two() || !order_[i].crowded) continue;
      ++trials;
      to.copy(from);
      to.change(k).prior.minor = 0;
      settle(to);
      if (accept(to)) return true;
    }
    return false;
  }

 private:
  // Chance splits are held to this fraction of the false alarms, as a scene has several sources.
  static constexpr double kSplitOdds = 2;
  // Fits that one move may try. It bounds the work on data that no few sources explain.
  static constexpr Index kMostTrials = 6;

  struct Doubt {
    Index component;
    double loss;
    Index neighbour;  // A stronger source that could take over its power, or -1.
    bool crowded;     // Whether any source is close.
  };

  /// How much easier it is to fake a gain in a learned noise power, since directions and phases use
  /// up some of the residual's values. If they use up all, they can fit anything.
  [[nodiscard]] double scarcity(Index rank, Index sources) const {
    if (search_.noise_known) return 1;
    const double values =
        search_.snapshots * std::max(search_.channels - static_cast<double>(rank), 1.0);
    return values / std::max(values - static_cast<double>(sources * (search_.dimensions + 1)), 0.1);
  }

  /// The standard error of a direction, with all else known.
  double deviation(const Model& model, Index k) {
    posterior_.differentiate();
    const auto [u, v, du] = posterior_.columns[k];
    const Ellipse& p = model[k].prior;
    double information = p.major * p.major * posterior_.s(du, du) * posterior_.s(u, u);
    if (p.minor > 0) {
      information += p.minor * p.minor * posterior_.s(du + 1, du + 1) * posterior_.s(v, v);
    }
    const double sharpness = plan_.manifold.sharpness;
    return 1 / std::sqrt(std::max(information * search_.snapshots, 16 * sharpness * sharpness));
  }

  /// Doubled beside a close source that a given count brings for free: else that one would settle
  /// on noise, and leave a true pair merged.
  [[nodiscard]] double rank_charge(const Model& model, Index k) const {
    for (Index l = 0; l < model.count() && plan_.wanted > 0; ++l) {
      if (l != k && posterior_.overlap(k, l) > kCloseOverlap) return 2 * kRankCharge;
    }
    return kRankCharge;
  }

  bool choose_ranks(Model& model) {
    const double half = search_.snapshots / 2;
    bool changed = false;
    for (Index k = 0; k < model.count(); ++k) {
      const Index v = posterior_.columns[k].v;
      const double needed = rank_charge(model, k) + posterior_.resolution();
      if (model[k].rank_two()) {
        if (half * level_gain(posterior_.level(v)) > needed - 2 * kTie) continue;
        model.change(k).prior.minor = 0;
        changed = true;
        continue;
      }
      const double level = posterior_.minor_level(k);
      // The first test is a bound on the second, and saves its logarithm.
      if (half * (level - 1) * (level - 1) < needed * (level + 1) ||
          half * level_gain(level) < needed || !(posterior_.s(v, v) > 0)) {
        continue;
      }
      Ellipse& prior = model.change(k).prior;
      prior.minor = std::min((level - 1) / posterior_.s(v, v), prior.major);
      changed = true;
    }
    return changed;
  }

  Split best_split(const Model& model) {
    Split best;
    for (Index k = 0; k < model.count(); ++k) {
      if (!model[k].rank_two()) continue;
      posterior_.differentiate();
      const Split split = split_of(model, k, posterior_, plan_.manifold);
      if (split.gain >= best.gain && split.gain < kInfinity) best = split;
    }
    return best;
  }

  Index rank_by_loss(Model& model) {
    // In radians of RMS phase. An alias overlaps too, but cannot be merged with.
    constexpr double kClosePhase = 2;
    posterior_.evaluate(model, false);
    for (Index k = 0; k < model.count(); ++k) {
      const Columns& columns = posterior_.columns[k];
      Doubt doubt{k, posterior_.loss(columns.u), -1, false};
      if (model[k].rank_two()) doubt.loss += posterior_.loss(columns.v) - kRankCharge;
      double closest = kCloseOverlap;
      for (Index l = 0; l < model.count(); ++l) {
        const double overlap = l == k ? 0 : posterior_.overlap(k, l);
        if (overlap <= kCloseOverlap) continue;
        doubt.crowded = true;
        const double gap = length(model[k].point - model[l].point) * plan_.manifold.sharpness;
        if (overlap <= closest || gap > kClosePhase || model[l].power() < model[k].power())
          continue;
        closest = overlap;
        doubt.neighbour = l;
      }
      order_[k] = doubt;
    }
    insertion_sort(order_.data(), model.count(),
                   [](const Doubt& a, const Doubt& b) { return a.loss < b.loss; });
    return model.count();
  }

  const Plan& plan_;
  Posterior& posterior_;
  Model rival_;
  Buffer<Doubt> order_;
  NoiseSearch search_;
  double inside_charge_ = 0;
  double outside_charge_ = 0;
  double pair_charge_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
