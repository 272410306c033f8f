#pragma once

#include "common/significance.hpp"
#include "engine/model/misfit.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A model's penalised cost is its cost, plus a penalty for every source and for every second
/// eigenvalue. Lower is better. A penalty is what noise alone would gain, as often as `false_alarm`
/// says.
class Penalties {
 public:
  Penalties(const Plan& plan, const Posterior& posterior) : plan_(plan), p_(posterior) {}

  /// Call when the posterior looks at another whitened frame.
  void update(const WhitenedFrame& whitened) {
    dispersion_ = whitened.dispersion;
    floor_ = 0;
    if (whitened.removed != nullptr) {
      const double peak = std::min(error_peak(plan_) * whitened.removed->level, tuning::kNoisePeak);
      floor_ = whitened.snapshots / 2 * eigenvalue_gain(1 + peak);
    }
    const double snapshots = std::max(1.0, whitened.tested_snapshots());
    const bool noise_known = whitened.given_noise > 0;
    if (snapshots == search_.snapshots && whitened.live == search_.channels &&
        noise_known == search_.noise_known)
      return;
    const Grid& grid = plan_.scan->grid;
    const double false_alarm = plan_.options.false_alarm;
    search_ = {plan_.manifold.angles, grid.inside_extent,          whitened.live, snapshots,
               noise_known,           1 - 1 / whitened.dispersion, whitened.bias, grid.depth};
    inside_ = detection_threshold(search_, false_alarm);
    search_.extent = grid.whole_extent;
    outside_ = grid.whole_extent > grid.inside_extent ? detection_threshold(search_, false_alarm)
                                                      : inside_;
    // Splitting a circular source gains χ²(2) / 2 by chance, and saves the penalty for its rank. So
    // a close pair pays whatever more it takes to keep chance splits rare.
    const double split_threshold = std::log(tuning::kSplitOdds / false_alarm);
    pair_ = std::max(0.0, split_threshold + tuning::kRankPenalty - inside_);
  }

  /// For a source inside the region, and for one outside.
  [[nodiscard]] double inside() const { return inside_ * dispersion_; }
  [[nodiscard]] double outside() const { return outside_ * dispersion_; }

  /// What a source pays beyond that, beside array error, unless a given count asks for it. Hardware
  /// that bends steering vectors also leaks and colours the noise, and this is what that can gain.
  [[nodiscard]] double floor() const { return floor_; }

  /// For the second eigenvalue of component k. It is doubled beside a close source that a given
  /// count brings for free: else that one would settle on noise, and leave a true pair merged.
  [[nodiscard]] double rank(const Model& model, Index k) const {
    const double penalty = tuning::kRankPenalty * p_.whitened().dispersion;
    for (Index l = 0; l < model.count() && p_.whitened().given_count > 0; ++l) {
      if (p_.are_close(k, l)) return 2 * penalty;
    }
    return penalty;
  }

  /// Decides which components are in the region, and adds the penalties to the model that the
  /// posterior is at.
  void penalise(Model& model) const {
    model.summary.penalised_cost = model.summary.cost;
    model.summary.inside = 0;
    if (!(model.summary.cost < kInfinity)) return;
    const double pair = p_.whitened().given_count > 0 ? 0 : pair_ * p_.whitened().dispersion;
    double penalties = 0;
    for (Index k = 0; k < model.count(); ++k) {
      const double distance = plan_.region.scaled_distance(model[k].point);
      const bool is_inside =
          distance < 1e-9 || distance < tuning::kEdgeDeviations * deviation(model, k);
      model.set_inside(k, is_inside);
      model.summary.inside += is_inside ? 1 : 0;
      penalties += (is_inside ? inside() : outside()) + p_.resolution();
      if (k >= p_.whitened().given_count) penalties += floor_;
      if (model[k].rank_two()) penalties += rank(model, k);
      for (Index l = 0; l < k; ++l) penalties += p_.are_close(k, l) ? pair : 0;
    }
    model.summary.penalised_cost +=
        penalties * std::max(1.0, scarcity(p_.active(), model.count()) / scarcity(1, 1));
  }

 private:
  /// How much easier it is to fake a gain in a learned noise power, since directions and phases use
  /// up some of the residual's values. If they use up all, they can fit anything.
  [[nodiscard]] double scarcity(Index rank, Index sources) const {
    if (search_.noise_known) return 1;
    const double values =
        search_.snapshots * std::max(search_.channels - static_cast<double>(rank), 1.0);
    const auto used = static_cast<double>(sources * (p_.coordinates() + 1));
    return values / std::max(values - used, tuning::kLeastFreedom);
  }

  /// The standard error of a direction cosine, with all else known.
  [[nodiscard]] double deviation(const Model& model, Index k) const {
    const ConstView s = p_.s();
    const auto [u, v, du] = p_.columns(k);
    const Ellipse& prior = model[k].prior;
    double information = prior.major * prior.major * s(du, du) * s(u, u);
    if (prior.minor > 0) information += prior.minor * prior.minor * s(du + 1, du + 1) * s(v, v);
    return std::min(1 / std::sqrt(std::max(information * p_.whitened().snapshots, 0.0)),
                    tuning::kMostDeviation / plan_.manifold.sharpness);
  }

  const Plan& plan_;
  const Posterior& p_;
  NoiseSearch search_;
  double inside_ = 0;
  double outside_ = 0;
  double pair_ = 0;
  double floor_ = 0;
  double dispersion_ = 1;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
