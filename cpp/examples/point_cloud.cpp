// From a MIMO radar's ADC cube to a point cloud, after calibration on a corner reflector.
#include <cstdio>
#include <ncbsbl/ncbsbl.hpp>

#include "front_end.hpp"

namespace {

using radar::kChannels;

/// A still reflector at broadside reaches every channel alike, so its cell holds their gains.
std::vector<std::complex<double>> calibrate(std::mt19937& random) {
  const radar::Cube cube = radar::transform(radar::capture({{10, 0, 0, 10}}, random));
  const radar::Detections cells =
      radar::detect(cube, std::vector<std::complex<double>>(kChannels, 1));
  std::vector<std::complex<double>> gains(kChannels);
  for (std::size_t m = 0; m < kChannels; ++m)
    gains[m] = cells.snapshots.at(m) / cells.snapshots.at(0);
  return gains;
}

}  // namespace

int main() {
  std::mt19937 random(1);  // NOLINT(bugprone-random-generator-seed)
  ncbsbl::Array array =
      ncbsbl::mimo({{0, 0, 0}, {0, 2, 0}, {0, 4, 0}},
                   {{0, 0, 0}, {0, 0.5, 0}, {0, 1, 0}, {0, 1.5, 0}}, /*in_turn=*/true);
  array.gains = calibrate(random);
  ncbsbl::Options options;
  options.false_alarm = 1e-4;
  ncbsbl::Estimator estimator(array, options);
  constexpr std::size_t kMostCells = 256;
  constexpr std::size_t kRoom = 4;
  std::vector<ncbsbl::Summary> summaries(kMostCells);
  std::vector<ncbsbl::Source> sources(kMostCells * kRoom);

  // Two cars share a cell, 6° apart in a beam of 9°. A cyclist is farther off.
  const radar::Cube adc =
      radar::capture({{12, 5, 14, 2}, {12, 5, 20, 2}, {21, -3, -35, 0.5}}, random);
  const radar::Detections cells = radar::detect(radar::transform(adc), array.gains);

  // This allocates nothing, and starts no thread.
  const ncbsbl::Frames<float> frames{ncbsbl::interleaved(cells.snapshots.data(), kChannels, 1),
                                     std::min(cells.range_m.size(), kMostCells), kChannels,
                                     cells.noise_power.data(), cells.doppler.data()};
  if (estimate_into(estimator, frames, {summaries.data(), sources.data(), kRoom}) !=
      ncbsbl::Status::ok)
    return 1;

  std::puts("    x_m     y_m  speed_m_s  azimuth_deg");
  for (std::size_t i = 0; i < frames.count; ++i) {
    for (std::size_t k = 0; k < summaries[i].count; ++k) {
      const ncbsbl::Source& source = sources[i * kRoom + k];
      const std::complex<double> place =
          std::polar(cells.range_m[i], source.doa_deg * radar::kPi / 180);
      std::printf("%7.2f %7.2f %10.1f %7.2f +- %.2f\n", place.real(), place.imag(),
                  cells.doppler[i] * radar::kMetresPerSecondPerCycle, source.doa_deg,
                  source.doa_std_deg);
    }
  }
}
