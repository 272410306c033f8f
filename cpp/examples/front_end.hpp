// What comes before the angles in an FMCW radar: a simulated ADC, the range and Doppler
// transforms, and CFAR detection. A real radar has its own.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
#include <cstddef>
#include <random>
#include <vector>

namespace radar {

using Complex = std::complex<float>;

constexpr double kPi = 3.14159265358979323846;
/// In wavelengths, with x ahead, y to the left and z up. The transmitters take turns, and the
/// middle one is raised.
constexpr std::size_t kTransmitters = 3;
constexpr std::size_t kReceivers = 4;
using Position = std::array<double, 3>;
constexpr std::array<Position, kTransmitters> kSending{{{0, 0, 0}, {0, 1, 0.5}, {0, 2, 0}}};
constexpr std::array<Position, kReceivers> kReceiving{
    {{0, 0, 0}, {0, 0.5, 0}, {0, 1, 0}, {0, 1.5, 0}}};
constexpr std::size_t kChannels = kTransmitters * kReceivers;
constexpr std::size_t kSamples = 64;  // Of a chirp.
constexpr std::size_t kLoops = 32;    // In each, every transmitter sends one chirp.
constexpr double kMetresPerBin = 0.5;
constexpr double kMetresPerSecondPerCycle = 16;  // Half a wavelength for each loop's time.

struct Target {
  double range_m;
  double speed_m_s;  ///< Away from the radar.
  double azimuth_deg;
  double elevation_deg;
  double amplitude;
};

/// [loop][sample][channel], and after `transform`, [Doppler bin][range bin][channel].
using Cube = std::vector<Complex>;

inline Complex phasor(double turns) { return Complex(std::polar(1.0, 2 * kPi * turns)); }

/// How much shorter the way to a far target is from an antenna than from the origin, in
/// wavelengths.
inline double lead(const Position& antenna, const Target& target) {
  const double azimuth = target.azimuth_deg * kPi / 180;
  const double elevation = target.elevation_deg * kPi / 180;
  return antenna[1] * std::cos(elevation) * std::sin(azimuth) + antenna[2] * std::sin(elevation);
}

/// The beat signal. Its frequency and its phase both grow with the length of the path.
inline Cube capture(const std::vector<Target>& targets, std::mt19937& random) {
  std::normal_distribution<float> noise(0, 1);
  Cube cube(kLoops * kSamples * kChannels);
  for (std::size_t i = 0; i < cube.size(); ++i) {
    const std::size_t loop = i / kChannels / kSamples;
    const std::size_t turn = i % kChannels / kReceivers;
    const auto channel = static_cast<double>(i % kChannels);
    const auto sample = static_cast<double>(i / kChannels % kSamples);
    const double time = static_cast<double>(loop) + static_cast<double>(turn) / kTransmitters;
    Complex x{noise(random), noise(random)};
    for (const Target& t : targets) {
      x += static_cast<float>(t.amplitude) *
           phasor(t.range_m / kMetresPerBin * sample / kSamples +
                  t.speed_m_s / kMetresPerSecondPerCycle * time - lead(kSending.at(turn), t) -
                  lead(kReceiving.at(i % kReceivers), t));
    }
    // The channels' own gains and phases, which calibration must find.
    cube[i] = x * phasor(0.3 * std::sin(channel * channel)) *
              static_cast<float>(1 + 0.2 * std::cos(3 * channel));
  }
  return cube;
}

/// A Hann window and a plain DFT along one axis, whose entries are `stride` apart.
inline Cube transform_axis(const Cube& in, std::size_t size, std::size_t stride) {
  std::vector<Complex> roots(size);
  for (std::size_t k = 0; k < size; ++k)
    roots[k] = phasor(-static_cast<double>(k) / static_cast<double>(size));
  Cube out(in.size());
  for (std::size_t i = 0; i < in.size(); ++i) {
    const std::size_t bin = i / stride % size;
    for (std::size_t k = 0; k < size; ++k) {
      out[i] += (1 - roots[k].real()) * roots[bin * k % size] * in[i - bin * stride + k * stride];
    }
  }
  return out;
}

inline Cube transform(const Cube& adc) {
  return transform_axis(transform_axis(adc, kSamples, kChannels), kLoops, kSamples * kChannels);
}

/// The detected cells, in the form that the estimator reads.
struct Detections {
  std::vector<Complex> snapshots;  ///< Cell after cell.
  std::vector<double> noise_power;
  std::vector<double> doppler;  ///< Cycles a loop, folded into ±0.5.
  std::vector<double> range_m;
};

/// Takes the local peaks that are 10 dB over their range bin's median, which is the noise floor.
/// That must be measured with the channels' gains divided out.
inline Detections detect(const Cube& cube, const std::vector<std::complex<double>>& gains) {
  std::vector<double> power(kLoops * kSamples);
  for (std::size_t i = 0; i < cube.size(); ++i) {
    power[i / kChannels] +=
        static_cast<double>(std::norm(cube[i])) / std::norm(gains[i % kChannels]) / kChannels;
  }
  const auto at = [&](std::size_t d, std::size_t r) {
    return power[d % kLoops * kSamples + r % kSamples];
  };
  Detections found;
  for (std::size_t r = 0; r < kSamples; ++r) {
    std::vector<double> column(kLoops);
    for (std::size_t d = 0; d < kLoops; ++d) column[d] = at(d, r);
    std::nth_element(column.begin(), column.begin() + kLoops / 2, column.end());
    const double floor = column[kLoops / 2];
    for (std::size_t d = 0; d < kLoops; ++d) {
      const double around =
          std::max({at(d + 1, r), at(d + kLoops - 1, r), at(d, r + 1), at(d, r + kSamples - 1)});
      if (at(d, r) < std::max(10 * floor, around)) continue;
      const Complex* cell = &cube[(d * kSamples + r) * kChannels];
      found.snapshots.insert(found.snapshots.end(), cell, cell + kChannels);
      found.noise_power.push_back(floor);
      found.doppler.push_back(std::remainder(static_cast<double>(d) / kLoops, 1.0));
      found.range_m.push_back(static_cast<double>(r) * kMetresPerBin);
    }
  }
  return found;
}

}  // namespace radar
