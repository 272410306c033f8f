// Noise that is correlated in time, as after a filter. A covariance of L such snapshots scatters as
// one of L / (1 + 2 Σ |ρ(τ)|²) independent ones does, with ρ the noise's autocorrelation.
#pragma once

#include "engine/noise/residual_tests.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Turns sums of lagged products of a residual into ρ.
class Autocorrelation {
 public:
  /// `energy` is the sum at a lag of zero, over so many `columns` of the residual. `unpaired` is
  /// the rank-one sources, each of which takes one dimension of a complex pair.
  Autocorrelation(const Runs& runs, double energy, Index columns, const Residual& residual,
                  Index unpaired)
      : runs_(runs),
        energy_(energy),
        channels_(std::min(static_cast<double>(columns), residual.spare()) / 2),
        // The partner of such a dimension has no imaginary part to show.
        quadrature_(residual.spare() / std::max(residual.spare() - static_cast<double>(unpaired),
                                                residual.spare() / 2)),
        // Regression on smooth waveforms, or on the mean, takes this much from every lag.
        bias_(static_cast<double>(residual.nulled() + 1) /
              std::max(residual.whitened().snapshots, runs.pairs(0))) {}

  /// From the sum at a lag of one: whether neighbours are more alike than chance makes them.
  [[nodiscard]] bool is_significant(Vec2 lagged) const {
    if (!(energy_ > tuning::kNoiseFloor * runs_.pairs(0))) return false;
    const double excess = std::sqrt(squared(lagged, 1)) - bias_;
    return excess > 0 && excess * excess > tuning::kChanceNats * chance(1);
  }

  struct Sum {
    double inflation = 1;   ///< 1 + 2 Σ |ρ(τ)|²
    bool complete = false;  ///< Whether ρ had sunk into its sampling noise by the last lag.
  };

  /// Sums an octave of lags at a time, since ρ passes through zero on its way down. Two snapshots
  /// of a frame of `length` are τ apart in a share 1 - τ / length of cases.
  [[nodiscard]] Sum sum(const FullTest& full_test, double length) const {
    const auto most =
        static_cast<Index>(tuning::kMostLag * static_cast<double>(std::min(
                                                  runs_.first.count, tuning::kFullTestLength)));
    Sum sum;
    for (Index first = 1; first <= most && !sum.complete; first *= 2) {
      double measured = 0;
      double noise = 0;
      // ρ is smooth over an octave, so about four lags stand for it. An odd step between them
      // cannot keep to the zeros of a filter that passes a half or a quarter of the band.
      const Index step = first / 8 * 2 + 1;
      const Index end = std::min(2 * first, most + 1);
      for (Index from = first; from < end; from += step) {
        const Index count = std::min(step, end - from);
        const Index lag = from + count / 2;
        const double share = static_cast<double>(count) * (1 - static_cast<double>(lag) / length);
        measured += share * squared(full_test.lagged(lag), lag);
        noise += share * sum.inflation * chance(lag);
      }
      sum.complete = measured < tuning::kLagMargin * noise;
      if (!sum.complete) sum.inflation += 2 * (measured - noise);
    }
    return sum;
  }

 private:
  /// The mean of |ρ|² in white noise.
  [[nodiscard]] double chance(Index lag) const {
    return (1 + quadrature_ * quadrature_) / (2 * runs_.pairs(lag) * channels_);
  }

  /// |ρ|²
  [[nodiscard]] double squared(Vec2 lagged, Index lag) const {
    const double scale = runs_.pairs(0) / (runs_.pairs(lag) * energy_);
    return std::min(1.0, norm2(Vec2{scale * lagged.x, scale * quadrature_ * lagged.y}));
  }

  Runs runs_;
  double energy_;
  double channels_;
  double quadrature_;
  double bias_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
