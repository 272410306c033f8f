#pragma once

#include "common/significance.hpp"
#include "common/tuning.hpp"
#include "engine/linalg/complex_matrix.hpp"
#include "engine/linalg/fourier.hpp"
#include "ncbsbl/result.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

inline Complex tone_at(double turns) {
  const Vec2 tone = phasor(turns);
  return {tone.x, tone.y};
}

/// Finds the carrier of one waveform. The square of real symbols on a carrier holds a tone at twice
/// the carrier's offset, its cyclic frequency.
class CyclicFrequency {
 public:
  static constexpr Index kRun = tuning::kExcerptRun;

  CyclicFrequency() : fourier_(2 * kRun), spectrum_(2 * kRun) {}

  /// In turns a snapshot; NaN if no tone stands out. The runs of `s` need not follow each other.
  double find(const Series& s) {
    const Index length = std::min(s.length(), kRun);
    const Index runs = s.length() / length;
    Index bins = 8;
    while (bins < std::min(4 * length, 2 * kRun)) bins *= 2;
    take_spectrum(s, length, runs, bins);
    Index peak = 0;
    for (Index i = 1; i < bins; ++i) peak = spectrum_[i] > spectrum_[peak] ? i : peak;
    if (!stands_out(peak, length, runs, bins)) return kNaN;
    return refined(s, static_cast<double>(peak) / static_cast<double>(bins), length);
  }

  /// Writes exp(j 2π frequency t), with the phase that s² has in each run, which lets it wander.
  static void write_tone(const Series& out, const Series& s, double frequency) {
    for (Index first = 0; first < s.length(); first += kRun) {
      const Index count = std::min(kRun, s.length() - first);
      ComplexPack sum = splat(Complex());
      for (Index t = first; t < first + count; t += kLanes) {
        out.set(t, tone(frequency, static_cast<double>(t)));
        sum = sum + s.at(t) * s.at(t) * conj(out.at(t));
      }
      const Complex total = sum_of(sum);
      const ComplexPack phase = splat(total / std::sqrt(norm2(total) + kTiny));
      for (Index t = first; t < first + count; t += kLanes) out.set(t, out.at(t) * phase);
    }
  }

  /// `s` is worth so many independent snapshots. Unless it is `unbroken`, its runs are far apart,
  /// and the phase is unknown.
  Carrier carrier(const Series& s, double snapshots, bool unbroken) {
    double frequency = find(s);
    if (std::isnan(frequency)) return {};
    const Index span = unbroken ? s.length() : kRun;
    for (Index group = kRun; group < span;) {
      group = std::min(tuning::kTrackingGrowth * group, span);
      frequency = refined(s, frequency, group);
    }
    double line = 0;
    Complex last;
    for (Index first = 0; first < s.length(); first += span) {
      last = sums(s, frequency, first, span)[0];
      line += std::sqrt(norm2(last));
    }
    Carrier out;
    out.offset = std::remainder(frequency, 1.0) / 2;
    out.noncircularity = std::min(line / energy_of(s), 1.0);
    const Spread spread = spread_of(s, frequency, snapshots, span);
    out.offset_std = std::sqrt(12 * spread.white) / (kTurn * static_cast<double>(span));
    if (unbroken) {
      out.phase_rad = -std::atan2(last.imag(), last.real()) / 2;
      out.phase_std_rad = 2 * std::sqrt(spread.white);
    }
    widen(out, spread.walk, span, s.length());
    return out;
  }

  /// Widens a carrier's error bars by the walk of its phase in `s`, whose rows follow each other in
  /// runs of `span`.
  static void add_walk(Carrier& carrier, const Series& s, double snapshots, Index span) {
    widen(carrier, spread_of(s, 2 * carrier.offset, snapshots, span).walk, span, s.length());
  }

 private:
  static constexpr double kTiny = 1e-300;

  /// Variances of the carrier's phase: of its mean, from noise, and of its walk over a span.
  struct Spread {
    double white;
    double walk;
  };

  /// A straight line through a random walk misses its start by 2/15 of the walk's variance.
  static void widen(Carrier& carrier, double walk, Index span, Index length) {
    const double slope = walk / (kTurn * kTurn * static_cast<double>(span * length));
    carrier.offset_std = std::sqrt(carrier.offset_std * carrier.offset_std + slope);
    carrier.phase_std_rad =
        std::sqrt(carrier.phase_std_rad * carrier.phase_std_rad + 2 * walk / 15);
  }

  static double energy_of(const Series& s) {
    Pack sum = splat(kTiny);
    for (Index t = 0; t < s.length(); t += kLanes) sum = sum + norm2(s.at(t));
    return sum_of(sum);
  }

  static ComplexPack tone(double frequency, double first) {
    return phasors(frequency * (Pack::lane_numbers() + first));
  }

  /// Of s² exp(-j 2π frequency t) times 1, τ and τ², with τ the time from the middle of the part.
  static std::array<Complex, 3> sums(const Series& s, double frequency, Index first, Index count) {
    count = std::min(count, s.length() - first);
    const ComplexPack step = splat(tone_at(-frequency * kLanes));
    ComplexPack back = tone(-frequency, static_cast<double>(first));
    Pack time = Pack::lane_numbers() - static_cast<double>(count) / 2;
    std::array<ComplexPack, 3> total = {splat(Complex()), splat(Complex()), splat(Complex())};
    for (Index t = first; t < first + count; t += kLanes) {
      const ComplexPack term = s.at(t) * s.at(t) * back;
      total = {total[0] + term, total[1] + term * time, total[2] + term * (time * time)};
      back = back * step;
      time = time + splat(kLanes);
    }
    return {sum_of(total[0]), sum_of(total[1]), sum_of(total[2])};
  }

  /// Newton's method on the sum of the periodograms of parts of this length.
  static double refined(const Series& s, double frequency, Index length) {
    const double reach = 1 / (4 * static_cast<double>(length));
    for (int i = 0; i < tuning::kFrequencySteps; ++i) {
      double slope = 0;
      double curvature = 0;
      for (Index first = 0; first < s.length(); first += length) {
        const auto [p0, p1, p2] = sums(s, frequency, first, length);
        slope += times(std::conj(p0), p1).imag();
        curvature += kTurn * (times(std::conj(p0), p2).real() - norm2(p1));
      }
      frequency += std::clamp(slope / std::max(curvature, kTiny), -reach, reach);
    }
    return frequency;
  }

  /// Bartlett's estimate, of s².
  void take_spectrum(const Series& s, Index length, Index runs, Index bins) {
    spectrum_.head(bins).setZero();
    for (Index first = 0; first < runs; first += kLanes) {
      View in = fourier_.series(length);
      if (runs - first < kLanes) clear(in);
      for (Index lane = 0; lane < std::min(kLanes, runs - first); ++lane) {
        for (Index t = 0, start = (first + lane) * length; t < length; ++t) {
          const Complex square = times(s[start + t], s[start + t]);
          in(lane, t) = square.real();
          in(kLanes + lane, t) = square.imag();
        }
      }
      fourier_.transform(length, bins,
                         [&](Index bin, Pack power) { spectrum_[bin] += sum_of(power); });
    }
  }

  /// An F-test against the bins nearby, since the square of an oversampled waveform has a hump.
  [[nodiscard]] bool stands_out(Index peak, Index length, Index runs, Index bins) const {
    const Index reach = std::min(tuning::kToneNeighbours, length / 2 - 2);
    const double cell = static_cast<double>(bins) / static_cast<double>(length);
    double floor = 0;
    for (Index i = 0; i < reach; ++i) {
      const Index gap = std::lround(cell * static_cast<double>(i + 2));
      floor += spectrum_[(peak + gap) % bins] + spectrum_[(peak + bins - gap) % bins];
    }
    const double level = outlier_level(2 * static_cast<double>(runs), static_cast<double>(length));
    return reach > 0 &&
           spectrum_[peak] > floor * std::expm1(level / static_cast<double>(2 * reach));
  }

  /// Noise gives each snapshot the information 4ρ² / (1 - ρ²) on the phase. Whatever more the phase
  /// changes between neighbouring parts is a walk.
  static Spread spread_of(const Series& s, double frequency, double snapshots, Index span) {
    const double power = energy_of(s);
    const Index length = round_up(std::max<Index>(span / tuning::kPhaseParts, 1), kPadding);
    double line = 0;
    double changes = 0;
    double pairs = 0;
    Complex before;
    for (Index first = 0; first < s.length(); first += length) {
      const Complex part = sums(s, frequency, first, length)[0];
      const Complex change = times(part, std::conj(before));
      line += std::sqrt(norm2(part));
      before = part;
      if (first % span == 0 || first + length > s.length()) continue;
      const double angle = std::atan2(change.imag(), change.real()) / 2;
      changes += angle * angle;
      ++pairs;
    }
    const double square = std::min(line * line / (power * power), 1 - kEpsilon);
    const double white = (1 - square) / (4 * square * snapshots);
    const auto parts = [&](Index of) {
      return static_cast<double>(of) / static_cast<double>(length);
    };
    const double expected = 2 * white * parts(s.length());
    if (pairs < 2 || !exceeds_chance(changes / pairs / expected, pairs, kInfinity))
      return {white, 0};
    // The means of neighbouring parts differ by 2/3 of the variance of the walk over one.
    return {white, 1.5 * (changes / (pairs - 1) - expected) * parts(span)};
  }

  Fourier fourier_;
  Vector spectrum_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
