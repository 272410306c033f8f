#pragma once

#include "common/factor_analysis.hpp"
#include "engine/waveforms/companions.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Each channel's noise, where a fit's residual cannot show it: beside array error, echoes and
/// motion, the block search fits sources to a noisy channel, and leaves parts of true ones. This
/// takes the companions of the strong waveforms from the covariance, and analyses the rest into
/// signatures and noise.
class UnevenNoise {
 public:
  static constexpr Index kMost = tuning::kMostFactorChannels;

  UnevenNoise(Excerpt& excerpt, const View& series, Index sensors)
      : excerpt_(excerpt),
        companions_(excerpt, series, sensors),
        covariance_(kMost * kMost, 1),
        beams_(kMost, kMost),
        beam_(sensors, 1) {}

  /// Whether noise that is uneven after this whitener explains the frame best. `whole` is its
  /// covariance, of so many independent snapshots.
  bool run(const ComplexView& whole, double snapshots, const Whitener& whitener,
           Deadline* deadline) {
    size_ = 0;
    for (Index m = 0; m < whitener.sensors(); ++m) {
      if (!whitener.is_dead(m)) live_[size_++] = m;
    }
    fill_covariance([&](Index i, Index j) { return whole(i, j); });
    if (excerpt_.length() > 0 && finds_companions(snapshots * excerpt_.share())) {
      snapshots *= excerpt_.share();
      fill_covariance([&](Index i, Index j) {
        Complex entry = excerpt_.is_exact() ? whole(i, j) : in_excerpt(i, j);
        for (Index k = 0; k < companions_.count(); ++k)
          entry -= times(companions_.response(k)[i], std::conj(companions_.response(k)[j]));
        return entry;
      });
    }
    return fit_uneven_noise(covariance_.data(), size_, snapshots, deadline, noise_.data());
  }

  /// After that: the power in each live channel, at any scale.
  [[nodiscard]] const double* noise() const { return noise_.data(); }

 private:
  template <class Entry>
  void fill_covariance(Entry entry) {
    for (Index j = 0; j < size_; ++j) {
      for (Index i = j; i < size_; ++i) covariance_(i + j * size_, 0) = entry(live_[i], live_[j]);
    }
  }

  bool finds_companions(double snapshots) {
    const Index count = find_strong_beams(covariance_.data(), size_, beams_.data());
    companions_.start(size_, Companions::Allowed::slight);
    beam_.setZero();
    for (Index k = 0; k < count; ++k) {
      for (Index i = 0; i < size_; ++i) beam_(live_[i], 0) = beams_.data()[i + k * size_];
      companions_.add(beam_[0], snapshots);
    }
    return companions_.count() > 0;
  }

  [[nodiscard]] Complex in_excerpt(Index i, Index j) const {
    const ConstView y = excerpt_.snapshots();
    const auto product = [&](Index a, Index b) { return y.col(2 * i + a).dot(y.col(2 * j + b)); };
    return Complex(product(0, 0) + product(1, 1), product(1, 0) - product(0, 1)) /
           static_cast<double>(excerpt_.length());
  }

  Excerpt& excerpt_;
  Companions companions_;
  ComplexMatrix covariance_;  // Dense, of the live channels.
  ComplexMatrix beams_;       // Likewise.
  ComplexMatrix beam_;
  std::array<Index, kMost> live_{};
  std::array<double, kMost> noise_{};
  Index size_ = 0;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
