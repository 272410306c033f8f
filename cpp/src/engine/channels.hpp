#pragma once

#include "moments.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Finds failed channels: those whose power is far from the others', and also from what a fit puts
/// there. Echoes can cancel at a sensor that works, but then the fit has that null too.
class ChannelCheck {
 public:
  explicit ChannelCheck(Moments& moments) : moments_(moments), powers_(moments.size / 2) {}

  /// Whether any channel is worth a closer look.
  bool is_uneven() {
    constexpr double kLeastSnapshots = 4;  // With fewer, fading does that too.
    double least = kInfinity;
    double most = 0;
    live_ = 0;
    for (Index m = 0; m < moments_.size / 2; ++m) {
      if (moments_.mask[2 * m] == 0) continue;
      powers_[live_] = moments_.channel_power(m);
      least = std::min(least, powers_[live_]);
      most = std::max(most, powers_[live_++]);
    }
    return moments_.snapshots >= kLeastSnapshots && least < kFaint * most;
  }

  /// After `is_uneven`. Returns whether it dropped any.
  template <class FittedPower>
  bool drop_failed(FittedPower fitted) {
    insertion_sort(powers_.data(), live_, [](double a, double b) { return a < b; });
    const double median = powers_[live_ / 2];
    // A loud channel spoils the fit, which then cannot judge the faint ones.
    return drop_if([&](Index m, double power) {
             return power > kLoud * median && power > kUnexplained * fitted(m);
           }) ||
           drop_if([&](Index m, double power) {
             return power < kFaint * median && kUnexplained * power < fitted(m) &&
                    (power < kBeyondFading * median || !shares_a_signal(m));
           });
  }

 private:
  // Against the median channel, and against the fit. Uncalibrated gains stay well within these.
  static constexpr double kFaint = 0.15;
  static constexpr double kBeyondFading = 0.003;
  static constexpr double kLoud = 10;
  static constexpr double kUnexplained = 5;

  /// A channel in a fade still correlates with the others; one that holds only noise does not.
  [[nodiscard]] bool shares_a_signal(Index m) const {
    // Noise passes a squared correlation of this over L in under 0.04 % of pairs.
    constexpr double kChance = 8;
    for (Index k = 0; k < moments_.size / 2; ++k) {
      const View pair = moments_.covariance.from(2 * m, 2 * k);
      const double shared = norm2({pair(0, 0) + pair(1, 1), pair(1, 0) - pair(0, 1)});
      const double chance =
          kChance / moments_.snapshots * moments_.channel_power(m) * moments_.channel_power(k);
      if (k != m && shared > chance) return true;
    }
    return false;
  }

  template <class Failed>
  bool drop_if(Failed failed) {
    const Index before = moments_.dead_count;
    for (Index m = 0; m < moments_.size / 2; ++m) {
      if (moments_.mask[2 * m] != 0 && failed(m, moments_.channel_power(m)))
        moments_.drop_channel(m);
    }
    insertion_sort(moments_.dead.data(), moments_.dead_count, [](int a, int b) { return a < b; });
    return moments_.dead_count > before;
  }

  Moments& moments_;
  Buffer<double> powers_;
  Index live_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
