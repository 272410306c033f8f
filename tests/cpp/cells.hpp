// Range-Doppler cells of a MIMO radar, from the lengths of the paths and not from the library.
#pragma once

#include <cmath>
#include <cstdint>
#include <ncbsbl/ncbsbl.hpp>
#include <random>
#include <vector>

namespace test {

/// Three transmitters in turn, and four receivers. Cell i holds 1 + i % 3 targets, as 16-bit I/Q.
struct Cells {
  static constexpr std::size_t kChannels = 12;
  static constexpr double kPi = 3.14159265358979323846;

  static double doa_deg(std::size_t k) { return -31 + 27 * static_cast<double>(k); }
  static double amplitude(std::size_t k) { return k == 1 ? 3000 : 2000; }
  static ncbsbl::Array array() {
    return ncbsbl::mimo({{0, 0, 0}, {0, 2, 0}, {0, 4, 0}},
                        {{0, 0, 0}, {0, 0.5, 0}, {0, 1, 0}, {0, 1.5, 0}}, true);
  }

  explicit Cells(std::size_t count, double distance = 1e7) {
    std::mt19937 generator(1);  // NOLINT(bugprone-random-generator-seed)
    const auto uniform = [&] { return static_cast<double>(generator()) / 4294967296.0 - 0.5; };
    for (std::size_t i = 0; i < count; ++i) {
      doppler.push_back(2 * uniform());
      noise_power.push_back(2 * 40.0 * 40 / 12);
      const std::array<double, 3> phases = {uniform(), uniform(), uniform()};
      for (std::size_t m = 0; m < kChannels; ++m) {
        const std::size_t turn = m / 4;
        std::complex<double> x{40 * uniform(), 0};
        x.imag(40 * uniform());
        for (std::size_t k = 0; k <= i % 3; ++k) {
          const double angle = doa_deg(k) * kPi / 180;
          const auto path = [&](double y) {
            return std::hypot(distance * std::cos(angle), distance * std::sin(angle) - y);
          };
          const double turns = phases[k] + doppler[i] * static_cast<double>(turn) / 3 -
                               path(2.0 * static_cast<double>(turn)) -
                               path(0.5 * static_cast<double>(m % 4));
          x += std::polar(amplitude(k), 2 * kPi * turns);
        }
        samples.push_back(static_cast<std::int16_t>(std::lround(x.real())));
        samples.push_back(static_cast<std::int16_t>(std::lround(x.imag())));
      }
    }
  }

  [[nodiscard]] ncbsbl::Frames<std::int16_t> frames() const {
    return {ncbsbl::interleaved(samples.data(), kChannels, 1), doppler.size(), kChannels,
            noise_power.data(), doppler.data()};
  }

  std::vector<std::int16_t> samples;
  std::vector<double> noise_power;
  std::vector<double> doppler;
};

}  // namespace test
