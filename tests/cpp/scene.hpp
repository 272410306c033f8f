// Simulated data with a known truth, built from the steering formula and not from the library.
#pragma once

#include <complex>
#include <cstddef>
#include <functional>
#include <ncbsbl/ncbsbl.hpp>
#include <vector>

namespace test {

using Complex = std::complex<double>;

/// A BPSK source of unit power.
struct Emitter {
  double doa_deg = 0;
  double elevation_deg = 0;
  double phase_rad = 0;
  double offset = 0;  ///< Of its carrier, in cycles a snapshot.
  double echo = 0;    ///< If set, it has the first emitter's symbols, at this amplitude.
};

struct Capture;

struct Scene {
  const char* name = "";
  ncbsbl::Array array;  ///< What makes the data.
  ncbsbl::Array known;  ///< What the estimator is told.
  ncbsbl::Options options;
  std::vector<Emitter> emitters;  ///< In ascending azimuth.
  std::size_t snapshots = 20;
  double noise_power = 0.1;
  std::vector<int> dead_channels;
  std::function<void(Capture&)> impair;  ///< What the receiver then does to the samples.

  [[nodiscard]] ncbsbl::Estimator estimator() const { return ncbsbl::Estimator(known, options); }
};

struct Capture {
  std::size_t sensors = 0;
  std::size_t snapshots = 0;
  std::vector<Complex> z;        ///< Sensor after sensor.
  std::vector<Complex> signals;  ///< Emitter after emitter.
  std::vector<Complex> covariance;
  std::vector<Complex> pseudo_covariance;

  [[nodiscard]] ncbsbl::Snapshots<double> view() const {
    return ncbsbl::by_sensor(z.data(), sensors, snapshots);
  }
};

/// 12 sensors, 20 snapshots, 10 dB, and sources at 10° and 30°, with the count given.
Scene paper_scene(ncbsbl::Method method = ncbsbl::Method::refined);

/// A scene for each path through the solver.
std::vector<Scene> every_scene();

/// A scene for each way in which a receiver's model is widened.
std::vector<Scene> receiver_scenes();

/// A scene for each way in which the waveforms' model is widened.
std::vector<Scene> waveform_scenes();

/// A seed gives the same data on every platform.
Capture simulate(const Scene& scene, unsigned seed);

std::vector<std::complex<float>> to_single(const std::vector<Complex>& values);

/// The instruction sets that this processor has, portable first.
std::vector<ncbsbl::Simd> available_simd();

/// Checks that a result holds the scene's emitters and no more.
void check_truth(const ncbsbl::Result& result, const Scene& scene);

/// Checks that two results agree, in degrees, radians and units of power.
void check_same(const ncbsbl::Result& a, const ncbsbl::Result& b, double tolerance);

}  // namespace test
