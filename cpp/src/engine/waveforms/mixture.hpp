#pragma once

#include <array>

#include "common/tuning.hpp"
#include "engine/linalg/complex_matrix.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A whitened frame as y = H s + noise. Each column of H is one waveform's signature, and the
/// filters F give the waveforms back: FᴴH = I.
struct Mixture {
  Mixture(Index sensors, Index capacity)
      : signatures(sensors, capacity),
        filters(sensors, capacity),
        crosstalk(capacity, capacity),
        first_filters(sensors, capacity),
        leaks(sensors, 3 * capacity),
        spectra(capacity),
        spare_(sensors, 1) {}

  /// A 2×2 matrix, row after row.
  using Pair = std::array<Complex, 4>;

  /// Replaces waveforms i and j by `t` times them.
  void remix(Index i, Index j, const Pair& t) {
    const Complex determinant = times(t[0], t[3]) - times(t[1], t[2]);
    const Complex inverse = std::conj(determinant) / norm2(determinant);
    for (Index m = 0; m < signatures.rows(); ++m) {
      const Complex f = filters(m, i);
      const Complex h = times(inverse, signatures(m, i));
      const Complex g = times(inverse, signatures(m, j));
      filters(m, i) = times(f, std::conj(t[0])) + times(filters(m, j), std::conj(t[1]));
      filters(m, j) = times(f, std::conj(t[2])) + times(filters(m, j), std::conj(t[3]));
      signatures(m, i) = times(h, t[3]) - times(g, t[2]);
      signatures(m, j) = times(g, t[0]) - times(h, t[1]);
    }
  }

  /// Leaves out the last waveforms, before any are separated.
  void keep_first(Index number) {
    count = number;
    for (Index k = 0; k < count; ++k) first_filters[k] = filters[k];
  }

  /// Takes `share` times signature j from signature i.
  void subtract(Index i, Index j, Complex share) { remix(i, j, {1, 0, share, 1}); }

  /// The covariance of the noise in two waveforms.
  [[nodiscard]] Complex noise_between(Index i, Index j) {
    return noise * filters[i].dot(filters[j]);
  }

  /// Of waveform k, whose own power is 1, with its noise.
  [[nodiscard]] double noisy_power(Index k) { return 1 + noise_between(k, k).real(); }

  /// The g for which signature k is (R - noise) g. It lasts until the next call.
  ComplexColumn predictor(Index k) {
    spare_[0].setZero();
    for (Index l = 0; l < count; ++l)
      spare_[0] += first_filters[l].dot(signatures[k]) * first_filters[l];
    return spare_[0];
  }

  /// The noise in one entry of a signature, over that in a snapshot, times the snapshots. It is 1
  /// for a strong waveform of power 1 that is unrelated to the rest.
  [[nodiscard]] double signature_noise(Index k) {
    const ComplexColumn g = predictor(k);
    double total = g.dot(signatures[k]).real() + noise * g.squaredNorm();
    for (Index i = 0; i < leak_count; ++i) total += norm2(leaks[i].dot(g));
    return total;
  }

  [[nodiscard]] bool are_separated(Index i, Index j) const { return crosstalk(i, j) < kInfinity; }
  [[nodiscard]] bool are_close(Index i, Index j) {
    return norm2(signatures[i].dot(signatures[j])) >
           tuning::kCloseOverlap * signatures[i].squaredNorm() * signatures[j].squaredNorm();
  }
  void forget_separation(Index i, Index j) { crosstalk(i, j) = crosstalk(j, i) = kInfinity; }

  Index count = 0;
  Index faint = 0;         ///< Of those, how many a receiver's distortion could account for.
  bool overflows = false;  ///< The frame has more waveforms than can be counted.
  double noise = 0;        ///< Complex, in one channel.
  ComplexMatrix signatures;
  ComplexMatrix filters;
  /// Entry (i, j) is the variance of the share of signature i that is left in signature j. It is
  /// infinite if nothing in their waveforms tells the two apart.
  Matrix crosstalk;
  /// The filters as they were counted, which give uncorrelated waveforms of power 1.
  ComplexMatrix first_filters;
  /// For each companion, a vector whose product with a filter is how much the two have in common.
  ComplexMatrix leaks;
  Index leak_count = 0;
  /// For channels that are sampled in turn. A waveform's correlation at a lag τ is taken to be
  /// exp(j 2π offset τ - decay τ²), beside the Doppler that the whitener has undone.
  struct Spectrum {
    double offset;
    double decay;
  };
  Buffer<Spectrum> spectra;

 private:
  ComplexMatrix spare_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
