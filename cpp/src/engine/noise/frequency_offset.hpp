// Channels that are sampled in turn see a waveform at phases that depend on its frequency. The
// caller's Doppler is only nominal, and the step from one snapshot to the next shows the rest.
#pragma once

#include "engine/data/moments.hpp"
#include "engine/linalg/complex_matrix.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Whether the channels' delays are corrected by what a frame shows.
inline bool is_switched(const Plan& plan) { return !plan.delays.empty() && plan.options.adapt; }

/// The correlation of a waveform with itself one snapshot later. Its angle gives the centre of the
/// waveform's spectrum.
class LagCorrelation {
 public:
  void add(Complex earlier, Complex later) {
    sum_ += times(later, std::conj(earlier));
    earlier_ += norm2(earlier);
    later_ += norm2(later);
    ++count_;
  }

  /// In cycles a snapshot, within half a cycle of `nominal`, and from it. Zero if the spectrum is
  /// flat. Real symbols pass a squared correlation of x most often, with a chance under
  /// (1 - x)^((count - 1) / 2).
  [[nodiscard]] double offset_from(double nominal) const {
    const double chance = -std::expm1(-2 * tuning::kChanceNats / std::max(count_ - 1, kEpsilon));
    if (!(norm2(sum_) > std::min(chance, tuning::kToneShare) * earlier_ * later_)) return 0;
    return std::remainder(std::atan2(sum_.imag(), sum_.real()) / kTurn - nominal, 1.0);
  }

  [[nodiscard]] double modulus() const { return std::sqrt(norm2(sum_) / (earlier_ * later_)); }

 private:
  Complex sum_;
  double earlier_ = 0;
  double later_ = 0;
  double count_ = 0;
};

/// Measures the offset of a frame's strongest waveform, which needs no direction.
class StrongestOffset {
 public:
  explicit StrongestOffset(Index sensors) : beam_(2 * sensors, 2) {}

  double measure(const Input& z, const Moments& moments, Tiles& tiles, double nominal) {
    aim(moments);
    LagCorrelation correlation;
    Complex last;
    tiles.for_each(z, [&](const ConstView& tile, Index done) {
      for (Index t = 0; t < tile.cols(); ++t) {
        const Complex now(beam_.col(0).dot(tile.col(t)), beam_.col(1).dot(tile.col(t)));
        if (done + t > 0) correlation.add(last, now);
        last = now;
      }
    });
    return correlation.offset_from(nominal);
  }

 private:
  /// At the covariance of every channel with the one that shares most with the rest. Each is scaled
  /// to a power of 1, so that a failed channel weighs no more than a sound one.
  void aim(const Moments& moments) {
    const Index sensors = beam_.rows() / 2;
    const auto size = [&](Index m) { return std::sqrt(moments.energy(m)); };
    const auto coherence = [&](Index m, Index k) {
      const Vec2 shared = moments.shared(m, k);
      return size(m) > 0 && size(k) > 0 ? Complex(shared.x, shared.y) / size(m) / size(k) : 0;
    };
    Index reference = 0;
    double most = 0;
    for (Index k = 0; k < sensors; ++k) {
      double total = 0;
      for (Index m = 0; m < sensors; ++m) total += norm2(coherence(m, k));
      if (total > most) reference = k;
      most = std::max(most, total);
    }
    ComplexColumn beam = as_complex(beam_, 0);
    for (Index m = 0; m < sensors; ++m)
      beam[m] = size(m) > 0 ? coherence(m, reference) / size(m) : 0;
    as_complex(beam_, 1) = Complex(0, 1) * beam;
  }

  Matrix beam_;  // In real form.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
