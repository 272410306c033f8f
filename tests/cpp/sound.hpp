// Two wideband sources at a circle of microphones.
#pragma once

#include <cmath>
#include <random>
#include <vector>

#include "ncbsbl/wideband.hpp"

namespace sound {

constexpr std::size_t kSensors = 5;
constexpr std::size_t kSamples = 2048;
constexpr double kRate = 16000;
constexpr double kSpeed = 343;
constexpr double kTurn = 6.283185307179586;
constexpr std::array<double, 2> kAzimuths = {-110, 35};

inline std::vector<std::array<double, 3>> circle() {
  std::vector<std::array<double, 3>> positions(kSensors);
  for (std::size_t m = 0; m < kSensors; ++m) {
    const double angle = kTurn * static_cast<double>(m) / kSensors;
    positions[m] = {0.05 * std::cos(angle), 0.05 * std::sin(angle), 0};
  }
  return positions;
}

inline ncbsbl::WidebandOptions speech() {
  ncbsbl::WidebandOptions options;
  options.sample_rate_hz = kRate;
  options.band_hz = {300, 4000};
  options.speed = kSpeed;
  return options;
}

/// The seconds by which sensor m hears a source before the centre does.
inline double lead(std::size_t m, double azimuth_deg, double elevation_deg = 0) {
  const double angle = kTurn * (static_cast<double>(m) / kSensors - azimuth_deg / 360);
  return 0.05 * std::cos(angle) * std::cos(kTurn * elevation_deg / 360) / kSpeed;
}

/// Interleaved. Each source is a sum of random tones, so its delays are exact.
inline std::vector<float> clip(unsigned seed = 1) {
  std::mt19937 random(seed);
  const auto uniform = [&] { return static_cast<double>(random()) / 4294967296.0; };
  std::vector<float> x(kSensors * kSamples);
  for (float& sample : x) sample = static_cast<float>(4 * (uniform() - 0.5));
  for (std::size_t tone = 0; tone < 200; ++tone) {
    const double hertz = 300 + 3700 * uniform();
    for (std::size_t m = 0; m < kSensors; ++m) {
      const double start = lead(m, kAzimuths.at(tone % 2)) + static_cast<double>(tone);
      for (std::size_t t = 0; t < kSamples; ++t)
        x[t * kSensors + m] +=
            static_cast<float>(std::cos(kTurn * hertz * (start + static_cast<double>(t) / kRate)));
    }
  }
  return x;
}

/// The true covariances, every 100 Hz from 0 to 5 kHz, of sources of power 1 in white noise.
struct Spectra {
  explicit Spectra(double elevation_deg) : frequencies(51), covariances(51 * kSensors * kSensors) {
    for (std::size_t n = 0; n < covariances.size(); ++n) {
      const std::size_t bin = n / (kSensors * kSensors);
      const std::size_t i = n / kSensors % kSensors;
      const std::size_t j = n % kSensors;
      frequencies[bin] = 100 * static_cast<double>(bin);
      covariances[n] = i == j ? 0.1 : 0;
      for (const double azimuth : kAzimuths) {
        const double gap = lead(i, azimuth, elevation_deg) - lead(j, azimuth, elevation_deg);
        covariances[n] += std::polar(1.0, kTurn * frequencies[bin] * gap);
      }
    }
  }

  [[nodiscard]] ncbsbl::BinCovariances view() const {
    return {covariances.data(), frequencies.data(), frequencies.size(), kSensors, 100};
  }

  std::vector<double> frequencies;
  std::vector<std::complex<double>> covariances;
};

}  // namespace sound
