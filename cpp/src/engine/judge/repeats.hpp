// The errors of a MIMO radar are those of its few receivers and transmitters, so they repeat along
// its channels. They put sharp ghosts far from a target, which a few more targets fit very well.
#pragma once

#include "common/significance.hpp"
#include "common/tuning.hpp"
#include "engine/linalg/matrix.hpp"
#include "engine/linalg/two_by_two.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Fits what a cell's targets leave with a gain for each receiver, for each transmitter, or both.
/// An array need not say that it is a MIMO one, so every small count of receivers is tried.
class RepeatTest {
 public:
  explicit RepeatTest(Index sensors) : sensors_(sensors), columns_(2 * sensors, 3) {}

  /// For the caller to write, as (re, im) pairs: the snapshot, and the part that targets fit.
  View cell() { return columns_.middleCols(kCell, 1); }
  View fit() { return columns_.middleCols(kFit, 1); }

  /// The logarithm of the chance that in white noise some such gains would fit as well as the best
  /// do. Without them the targets leave this `residual`, in `freedom` values.
  double log_chance(double residual, double freedom) {
    const double rounding = tuning::kNoiseFloor * columns_.col(kCell).squaredNorm();
    double least = 0;
    double tries = 1;
    const auto judge = [&](Index gains) {
      const double left = (columns_.col(kCell) - columns_.col(kTrial)).squaredNorm();
      const double share = std::max(left, rounding) / residual;
      const auto values = static_cast<int>(2 * gains);
      least = std::min(least, log_chance_of_columns(values, freedom - values, share));
      ++tries;
    };
    for (Index period = 2; period <= std::min(sensors_ / 2, tuning::kMostReceivers); ++period) {
      const Index runs = (sensors_ + period - 1) / period;
      columns_.col(kTrial) = columns_.col(kFit);
      fit_receivers(period);
      judge(period - 1);
      fit_transmitters(period);
      fit_receivers(period);
      judge(period + runs - 2);
      columns_.col(kTrial) = columns_.col(kFit);
      fit_transmitters(period);
      judge(runs - 1);
    }
    return std::min(least + std::log(tries), 0.0);
  }

 private:
  static constexpr Index kCell = 0;
  static constexpr Index kFit = 1;
  static constexpr Index kTrial = 2;

  void fit_receivers(Index period) {
    for (Index first = 0; first < period; ++first) fit_gain(first, sensors_, period);
  }

  void fit_transmitters(Index period) {
    for (Index first = 0; first < sensors_; first += period)
      fit_gain(first, std::min(first + period, sensors_), 1);
  }

  /// Scales these channels of the trial by the one complex gain that brings them nearest the cell.
  void fit_gain(Index first, Index end, Index step) {
    Vec2 gain{0, 0};
    double energy = 0;
    for (Index m = first; m < end; m += step) {
      const Vec2 trial = channel(kTrial, m);
      const Vec2 product = turned(channel(kCell, m), {trial.x, -trial.y});
      gain = {gain.x + product.x, gain.y + product.y};
      energy += norm2(trial);
    }
    for (Index m = first; m < end && energy > 0; m += step) {
      const Vec2 scaled = turned(channel(kTrial, m), {gain.x / energy, gain.y / energy});
      columns_(2 * m, kTrial) = scaled.x;
      columns_(2 * m + 1, kTrial) = scaled.y;
    }
  }

  [[nodiscard]] Vec2 channel(Index column, Index m) const {
    return {columns_(2 * m, column), columns_(2 * m + 1, column)};
  }

  Index sensors_;
  Matrix columns_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
