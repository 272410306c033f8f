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
        sensors_(plan.manifold.sensors),
        sorted_(plan.manifold.sensors),
        columns_(2 * plan.manifold.sensors, 2 * plan.most_sources + 1),
        weighted_(columns_.rows(), columns_.cols()) {}

  /// Whether any channel is worth a closer look.
  [[nodiscard]] bool is_uneven() const {
    Pack least = kInfinity;
    Pack most = 0;
    if (whitener_.changes_data()) {
      for (Index m = 0; m < sensors_; ++m) {
        if (whitener_.is_dead(m)) continue;
        const Pack power = equalised_power(m);
        least = smaller(least, power);
        most = larger(most, power);
      }
    } else {
      const double* own = moments_.blocks().data();
      for (Index i = 0; i < 2 * sensors_; i += kLanes) {
        const Pack power = load(own + i) + load_swapped(own, i);
        least = smaller(least, first_lanes(power, 2 * sensors_ - i, kInfinity));
        most = larger(most, power);
      }
    }
    return moments_.snapshots() >= tuning::kLeastChannelSnapshots &&
           smallest_of(least) < tuning::kFaint * largest_of(most);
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
    for (Index m = 0; m < sensors_; ++m) {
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
      for (Index m = 0; m < sensors_; ++m) {
        if (!whitener_.is_dead(m) &&
            has_failed(m, equalised_power(m), fitted_power(m, posterior))) {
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
  /// What a channel has along its weakest axis: at least its noise, and nothing for a constant.
  [[nodiscard]] double minor_power(Index m) const {
    const double energy = moments_.energy(m);
    return energy > 0
               ? energy * ellipse_of((1 / energy) * channel_block(moments_.blocks(), m)).minor
               : 0;
  }

  /// Whether a channel has next to nothing along one axis, as a silent or a constant one has.
  [[nodiscard]] bool has_flat_channel() const {
    const ConstView blocks = moments_.blocks();
    const double scale = 1 / moments_.trace();  // Products of two sums could overflow.
    Pack least = kInfinity;
    for (Index i = 0; i < blocks.rows(); i += kLanes) {
      const Pack own = scale * lanes(blocks, i, 0);
      const Pack twin = scale * load_swapped(blocks.data(), i);
      const Pack volume = own * twin - square(scale * lanes(blocks, i, 1));
      const Pack margin = volume - tuning::kBeyondFading * square(own + twin);
      least = smaller(least, first_lanes(margin, blocks.rows() - i, kInfinity));
    }
    return moments_.trace() > 0 && smallest_of(least) <= 0;
  }

  /// Zero if all channels may be constant.
  [[nodiscard]] double mean_minor_power() const {
    if (moments_.snapshots() < tuning::kLeastChannelSnapshots) return 0;
    double total = 0;
    for (Index m = 0; m < sensors_; ++m) total += minor_power(m);
    const bool is_rounding = total < tuning::kGramRidge * moments_.trace();
    return is_rounding ? 0 : total / static_cast<double>(sensors_);
  }

  // Powers here are in the units of the moments' sum, with the gains divided out.
  [[nodiscard]] double equalised_power(Index m) const {
    const Mat2 e = whitener_.equaliser(m);
    return trace(e * block_of(moments_.sum(), 2 * m, 2 * m) * transposed(e));
  }

  [[nodiscard]] double median_power() const {
    Index live = 0;
    for (Index m = 0; m < sensors_; ++m) {
      if (!whitener_.is_dead(m)) sorted_[live++] = equalised_power(m);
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
    for (Index k = 0; k < sensors_; ++k) {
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
  Index sensors_;
  mutable Vector sorted_;
  mutable Matrix columns_;
  mutable Matrix weighted_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
