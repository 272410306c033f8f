#pragma once

#include <optional>

#include "engine/model/posterior.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Finds failed channels: those whose power is far from the others', and also from what a fit puts
/// there. Echoes can cancel at a sensor that works, but then the fit has that null too.
class ChannelTest {
 public:
  ChannelTest(const Plan& plan, const Moments& moments, const Whitener& whitener)
      : moments_(moments),
        whitener_(whitener),
        steering_(plan.manifold),
        powers_(plan.manifold.sensors),
        sorted_(plan.manifold.sensors),
        columns_(2 * plan.manifold.sensors, 2 * plan.most_sources + 1),
        weighted_(columns_.rows(), columns_.cols()) {}

  /// Whether any channel is worth a closer look.
  [[nodiscard]] bool is_uneven() const {
    double least = kInfinity;
    double most = 0;
    const bool plain = !whitener_.changes_data();
    for (Index m = 0; m < powers_.size(); ++m) {
      if (whitener_.is_dead(m)) continue;
      const double power = powers_[m] = plain ? moments_.energy(m) : equalised_power(m);
      least = std::min(least, power);
      most = std::max(most, power);
    }
    return moments_.snapshots() >= tuning::kLeastChannelSnapshots && least < tuning::kFaint * most;
  }

  /// Lists the channels that are silent, or stuck at a constant, and returns how many. They need no
  /// fit to be seen. `z` is null for a covariance.
  Index list_stuck(const Input* z, Buffer<Index>& stuck) const {
    if (!has_flat_channel()) return 0;
    Index count = 0;
    const double least = tuning::kBeyondFading * mean_minor_power();
    std::optional<ConstView> mean;
    const auto is_constant = [&](Index m) {
      if (z == nullptr) {  // Moments do not show a mean, only that nothing is shared.
        return moments_.snapshots() > 2 * tuning::kSharedSignal &&
               !shares_a_signal(m, moments_.snapshots());
      }
      if (!mean) mean.emplace(moments_.mean(*z));
      const double varying = moments_.energy(m) - static_cast<double>(z->snapshots) *
                                                      mean->middleRows(2 * m, 2).squaredNorm();
      return varying < std::min(2 * least, tuning::kBeyondFading * moments_.energy(m));
    };
    for (Index m = 0; m < powers_.size(); ++m) {
      const bool silent = moments_.energy(m) == 0;
      if (silent || (least > 0 && minor_power(m) < least && is_constant(m))) stuck[count++] = m;
    }
    return count;
  }

  /// Lists the channels that the fit shows to have failed, and returns how many. A loud one spoils
  /// the fit, which then cannot judge the faint: they are listed only when none is loud.
  Index list_failed(const Model& model, const Posterior& posterior, Buffer<Index>& failed) const {
    if (!is_uneven()) return 0;
    const double median = median_power();
    lay_fit(model, posterior);
    const auto list = [&](auto has_failed) {
      Index count = 0;
      for (Index m = 0; m < powers_.size(); ++m) {
        if (!whitener_.is_dead(m) && has_failed(m, powers_[m], fitted_power(m, posterior))) {
          failed[count++] = m;
        }
      }
      return count;
    };
    const Index loud = list([&](Index /*m*/, double power, double fitted) {
      return power > tuning::kLoud * median && power > tuning::kUnexplained * fitted;
    });
    if (loud > 0) return loud;
    return list([&](Index m, double power, double fitted) {
      return power < tuning::kFaint * median && tuning::kUnexplained * power < fitted &&
             (power < tuning::kBeyondFading * median ||
              !shares_a_signal(m, posterior.whitened().snapshots));
    });
  }

 private:
  /// The moments of a channel's I and Q.
  [[nodiscard]] Sym2 own_moments(Index m) const {
    const ConstView sum = moments_.sum();
    return {sum(2 * m, 2 * m), sum(2 * m + 1, 2 * m), sum(2 * m + 1, 2 * m + 1)};
  }

  /// What a channel has along its weakest axis: at least its noise, and nothing for a constant.
  [[nodiscard]] double minor_power(Index m) const {
    const double energy = moments_.energy(m);
    return energy > 0 ? energy * ellipse_of((1 / energy) * own_moments(m)).minor : 0;
  }

  /// Whether a channel has next to nothing along one axis, as a silent or a constant one has.
  [[nodiscard]] bool has_flat_channel() const {
    double least = kInfinity;
    const double scale = 1 / moments_.trace();  // Products of two sums could overflow.
    for (Index m = 0; m < powers_.size(); ++m) {
      const Sym2 own = scale * own_moments(m);
      least = std::min(least, determinant(own) - tuning::kBeyondFading * trace(own) * trace(own));
    }
    return moments_.trace() > 0 && least <= 0;
  }

  /// Zero if all channels may be constant.
  [[nodiscard]] double mean_minor_power() const {
    if (moments_.snapshots() < tuning::kLeastChannelSnapshots) return 0;
    double total = 0;
    for (Index m = 0; m < powers_.size(); ++m) total += minor_power(m);
    const bool is_rounding = total < tuning::kGramRidge * moments_.trace();
    return is_rounding ? 0 : total / static_cast<double>(powers_.size());
  }

  // Powers here are in the units of the moments' sum, with the gains divided out.
  [[nodiscard]] double equalised_power(Index m) const {
    const Mat2 e = whitener_.equaliser(m);
    return trace(e * block_of(moments_.sum(), 2 * m, 2 * m) * transposed(e));
  }

  [[nodiscard]] double median_power() const {
    Index live = 0;
    for (Index m = 0; m < powers_.size(); ++m) {
      if (!whitener_.is_dead(m)) sorted_[live++] = powers_[m];
    }
    return nth_smallest(sorted_.data(), live, live / 2);
  }

  /// Writes F before whitening, and that times the second moment of the waveforms.
  void lay_fit(const Model& model, const Posterior& posterior) const {
    const Index r = posterior.active();
    for (Index k = 0; k < model.count(); ++k) {
      const Index u = posterior.columns(k).u;
      steering_.lay(columns_, model[k].point, model[k].prior.axis, u, u + 1);
    }
    multiply(weighted_.leftCols(r), columns_.leftCols(r), posterior.mean_moment());
  }

  [[nodiscard]] double fitted_power(Index m, const Posterior& posterior) const {
    const Index r = posterior.active();
    return posterior.whitened().sum_unit *
           columns_.block(2 * m, 0, 2, r).dot(weighted_.block(2 * m, 0, 2, r));
  }

  /// A channel in a fade still correlates with the others; one that holds only noise does not.
  [[nodiscard]] bool shares_a_signal(Index m, double snapshots) const {
    for (Index k = 0; k < powers_.size(); ++k) {
      if (k == m || whitener_.is_dead(k)) continue;
      const Vec2 shared = moments_.shared(m, k);
      const double scale = 1 / (std::sqrt(moments_.energy(m)) * std::sqrt(moments_.energy(k)));
      const double correlation = norm2(Vec2{scale * shared.x, scale * shared.y});
      if (correlation * snapshots > tuning::kSharedSignal) return true;
    }
    return false;
  }

  const Moments& moments_;
  const Whitener& whitener_;
  mutable Steering steering_;
  mutable Vector powers_;
  mutable Vector sorted_;
  mutable Matrix columns_;
  mutable Matrix weighted_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
