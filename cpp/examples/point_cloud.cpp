// From a MIMO radar's ADC cube to a point cloud, after calibration on a corner reflector.
#include <cstdio>
#include <ncbsbl/ncbsbl.hpp>

#include "front_end.hpp"

namespace {

using radar::kChannels;

/// A still reflector at broadside reaches every channel alike, so its cell holds their gains.
std::vector<std::complex<double>> calibrate(std::mt19937& random) {
  const radar::Cube cube = radar::transform(radar::capture({{10, 0, 0, 0, 10}}, random));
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
      ncbsbl::mimo({radar::kSending.begin(), radar::kSending.end()},
                   {radar::kReceiving.begin(), radar::kReceiving.end()}, /*in_turn=*/true);
  array.conjugate = true;  // A beat signal.
  array.gains = calibrate(random);
  ncbsbl::Options options;
  options.elevation_deg = {-20, 20};
  options.false_alarm = 1e-4;
  options.array_error = 0.02;
  options.max_sources = 3;
  options.doppler_folds = 1;
  options.cells_only = true;
  ncbsbl::Estimator estimator(array, options);
  constexpr std::size_t kMostCells = 256;
  constexpr std::size_t kRoom = 3;
  std::vector<ncbsbl::Summary> summaries(kMostCells);
  std::vector<ncbsbl::Source> sources(kMostCells * kRoom);

  // Two cars share a cell, 10° apart in a beam of 14°. A motorcycle on a bridge comes so fast that
  // its Doppler folds.
  const radar::Cube adc =
      radar::capture({{12, 5, 10, 0, 2}, {12, 5, 20, 0, 2}, {21, -11, -35, 12, 2}}, random);
  const radar::Detections cells = radar::detect(radar::transform(adc), array.gains);

  // This allocates nothing, and starts no thread.
  const ncbsbl::Frames<float> frames{ncbsbl::interleaved(cells.snapshots.data(), kChannels, 1),
                                     std::min(cells.range_m.size(), kMostCells), kChannels,
                                     cells.noise_power.data(), cells.doppler.data()};
  if (estimate_into(estimator, frames, {summaries.data(), sources.data(), kRoom}) !=
      ncbsbl::Status::ok)
    return 1;

  std::puts("    x_m     y_m     z_m  speed_m_s  azimuth_deg");
  for (std::size_t i = 0; i < frames.count; ++i) {
    for (std::size_t k = 0; k < summaries[i].count && summaries[i].reliable; ++k) {
      const ncbsbl::Source& source = sources[i * kRoom + k];
      const std::complex<double> up =
          std::polar(cells.range_m[i], source.elevation_deg * radar::kPi / 180);
      const std::complex<double> level = std::polar(up.real(), source.doa_deg * radar::kPi / 180);
      std::printf("%7.2f %7.2f %7.2f %10.1f %7.2f +- %.2f\n", level.real(), level.imag(), up.imag(),
                  summaries[i].doppler * radar::kMetresPerSecondPerCycle, source.doa_deg,
                  source.doa_std_deg);
    }
  }
}
