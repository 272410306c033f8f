// Where a fit of symbols starts: a source's carrier and phase, and the ways to split it in two.
#pragma once

#include "engine/linalg/cholesky.hpp"
#include "engine/symbols/sender_beams.hpp"
#include "engine/waveforms/cyclic_frequency.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// The square of BPSK and the fourth power of QPSK are free of the symbols, and so are a tone at
/// that multiple of the carrier's offset and phase (Viterbi and Viterbi's estimator).
class CarrierLock {
 public:
  CarrierLock(SenderBeams& beams, Index bits, Index capacity)
      : beams_(beams),
        bits_(bits),
        weights_(2 * capacity, 2),
        series_(tuning::kSymbolSnapshots, 2),
        cholesky_(2 * capacity) {}

  /// Call before `lock`. False if the arithmetic failed.
  bool start(const Senders& senders, double noise) {
    beams_.aim(senders);
    return cholesky_.factor(beams_.gram(),
                            [&](Index i) { return noise / norm2(senders[i / 2].amplitude()); });
  }

  /// Sets the phase of sender k, and with `carriers` any offset, from its linear estimate in a run.
  void lock(Sender& sender, Index k, Run run, bool carriers) {
    const Series s = listen(k, run);
    const double start = static_cast<double>(run.first) - beams_.frame().middle();
    double energy = 0;
    for (Index t = 0; t < s.length(); ++t) energy += norm2(s[t]) * norm2(s[t]);
    const auto tone = [&](double frequency) {
      const Complex step = tone_at(-frequency);
      Complex back = tone_at(-frequency * start);
      Complex sum;
      for (Index t = 0; t < s.length(); ++t, back = times(back, step))
        sum += times(times(s[t], s[t]), back);
      return sum;
    };
    const auto length = static_cast<double>(s.length());
    const auto power = static_cast<double>(2 * bits_);
    const double frequency = carriers ? std::remainder(cyclic_.find(s), 1.0) : kNaN;
    Complex sum = tone(0);
    if (!std::isnan(frequency)) {
      const Complex turned = tone(frequency);
      const double scatter = energy - norm2(turned) / length;
      sender.turns = norm2(turned) - norm2(sum) > tuning::kChanceNats * scatter;
      sender.rate = sender.turns ? frequency / power : 0;
      sum = sender.turns ? turned : sum;
    }
    const double turns = std::arg(bits_ == 1 ? sum : -sum) / (kTurn * power);
    sender.set_amplitude(std::sqrt(norm2(sender.amplitude())) * tone_at(turns));
  }

 private:
  /// The sender's signal; for QPSK, the square of that.
  Series listen(Index k, Run run) {
    const Index size = beams_.gram().rows();
    View weights = weights_.topRows(size);
    weights.setZero();
    for (Index j = 0; j < 2; ++j) {
      weights(2 * k + j, j) = 1;
      cholesky_.solve({weights.col(j).data(), size});
    }
    beams_.for_each(run, [&](View beams, Index /*first*/) {
      multiply(series_.topRows(beams.rows()), beams.leftCols(size), weights);
      return false;
    });
    const Series s(series_.topRows(run.count), 0);
    for (Index t = 0; t < run.count && bits_ == 2; t += kLanes) s.set(t, s.at(t) * s.at(t));
    return s;
  }

  SenderBeams& beams_;
  Index bits_;
  Matrix weights_;
  Matrix series_;
  Cholesky cholesky_;
  CyclicFrequency cyclic_;
};

constexpr int count_splits(Index bits) { return bits == 1 ? 3 : 8; }

/// The amplitudes of two sources whose sum has these moments, in way number `way`.
///
/// Those of BPSK give the covariance of the sum up to one rotation, which is tried in steps of
/// 22.5°. Those of QPSK are tried at two ratios and four relative phases, and the fourth moment
/// then gives their common phase.
inline std::array<Complex, 2> split_amplitudes(const SignalMoments& z, Index bits, int way) {
  const double power = std::max(z.power, tuning::kNoiseFloor);
  if (bits == 1) {
    const Ellipse e = ellipse_of(
        {(power + z.square.real()) / 2, z.square.imag() / 2, (power - z.square.real()) / 2});
    const Complex major = std::sqrt(e.major) * Complex(e.axis.x, e.axis.y);
    const Complex minor = std::sqrt(std::max(e.minor, 0.0)) * Complex(-e.axis.y, e.axis.x);
    const auto [cosine, sine] = phasor(std::array{2.0, 1.0, 3.0}[way] / 16);
    return {cosine * major + sine * minor, sine * major - cosine * minor};
  }
  const Complex ratio = (way < 4 ? 0.9 : 0.5) * tone_at((way % 4) / 16.0);
  const Complex square = times(ratio, ratio);
  const double turns = (std::arg(-z.fourth) - std::arg(1.0 + times(square, square))) / (4 * kTurn);
  const Complex first = std::sqrt(power / (1 + norm2(ratio))) * tone_at(turns);
  return {first, times(first, ratio)};
}

/// Whether some symbols of two senders with one response all but cancel.
inline bool can_cancel(const Sender& a, const Sender& b, Index bits) {
  const Complex product = times(a.amplitude(), std::conj(b.amplitude()));
  const double most = std::max(std::abs(product.real()), bits == 1 ? 0 : std::abs(product.imag()));
  const double power = norm2(a.amplitude()) + norm2(b.amplitude());
  return power - 2 * most < tuning::kCancelledShare * power;
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
