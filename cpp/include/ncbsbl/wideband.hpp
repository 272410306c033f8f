// Directions of wideband sources, such as talkers at a microphone array.
#pragma once

#include <array>
#include <complex>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "ncbsbl/export.hpp"
#include "ncbsbl/options.hpp"
#include "ncbsbl/result.hpp"

namespace ncbsbl {

namespace detail {
class WidebandSolver;
}

struct WidebandOptions {
  double sample_rate_hz = 0;
  /// The frequencies to use. For complex samples they count from `frequency_hz`, with either sign.
  Interval band_hz;
  double speed = 299792458.0;  ///< Of the wave, in metres a second.
  double frequency_hz = 0;     ///< The carrier of complex samples.
  /// Sources inside the sector. Unset: found from the data.
  std::optional<std::size_t> n_sources;
  /// Azimuths to report. Unset: all that the array can tell apart.
  std::optional<Interval> sector_deg;
  /// Fixed when both ends are equal, and searched otherwise.
  Interval elevation_deg;
  /// Samples in each Fourier transform: a power of two. Unset: from the band and the aperture.
  std::optional<std::size_t> window;
  /// The chance that noise alone gives a source, when the count is found.
  double false_alarm = 0.01;
  /// The response of each channel, the same at every frequency; or empty.
  std::vector<std::complex<double>> gains;
  Simd simd = Simd::automatic;
};

/// A view of the caller's (sensors, samples) buffer. Strides count samples, and may be negative.
struct Clip {
  enum class Type { int16, float32, float64, complex64, complex128 };

  const void* data = nullptr;
  Type type = Type::float32;
  std::size_t sensors = 0;
  std::size_t samples = 0;
  std::ptrdiff_t sensor_stride = 0;
  std::ptrdiff_t sample_stride = 0;

  /// All of one sensor's samples, then all of the next one's.
  template <class T>
  static Clip by_sensor(const T* data, std::size_t sensors, std::size_t samples) noexcept {
    return {data, type_of(data), sensors, samples, static_cast<std::ptrdiff_t>(samples), 1};
  }

  /// One sample from every sensor, then the next from every sensor.
  template <class T>
  static Clip interleaved(const T* data, std::size_t sensors, std::size_t samples) noexcept {
    return {data, type_of(data), sensors, samples, 1, static_cast<std::ptrdiff_t>(sensors)};
  }

 private:
  static Type type_of(const std::int16_t* /*data*/) { return Type::int16; }
  static Type type_of(const float* /*data*/) { return Type::float32; }
  static Type type_of(const double* /*data*/) { return Type::float64; }
  static Type type_of(const std::complex<float>* /*data*/) { return Type::complex64; }
  static Type type_of(const std::complex<double>* /*data*/) { return Type::complex128; }
};

/// A view of the caller's own short-time spectra. Bins outside the band are passed over.
struct BinCovariances {
  /// The mean of x xᴴ for each bin in turn, each sensors × sensors, row after row.
  const std::complex<double>* data = nullptr;
  const double* frequencies_hz = nullptr;  ///< Of each bin, counted as `band_hz` is.
  std::size_t bins = 0;
  std::size_t sensors = 0;
  double snapshots = 0;  ///< The independent windows in each mean.
  /// Neighbouring bins that are worth one independent bin: 2 under a Hann window, and 1 at least.
  double redundancy = 2;
  /// The RMS spread of frequency within a bin: 0.58 of their spacing under a Hann window.
  double width_hz = 0;
};

/// Set up once, solve many times. A solve takes no lock, allocates nothing and prints nothing.
/// One thread at a time may use an estimator; give each thread a copy.
///
/// In its results a source has no phase, and powers are those within the band.
class WidebandEstimator {
 public:
  /// Positions are x, y and z in metres. Throws std::invalid_argument, naming the cause, or
  /// std::bad_alloc.
  NCBSBL_API WidebandEstimator(const std::vector<std::array<double, 3>>& positions_m,
                               const WidebandOptions& options);
  /// As `Estimator::create`.
  [[nodiscard]] NCBSBL_API static std::optional<WidebandEstimator> create(
      const std::vector<std::array<double, 3>>& positions_m, const WidebandOptions& options,
      std::string* error = nullptr) noexcept;
  NCBSBL_API WidebandEstimator(const WidebandEstimator& other);
  NCBSBL_API WidebandEstimator& operator=(const WidebandEstimator& other);
  NCBSBL_API WidebandEstimator(WidebandEstimator&& other) noexcept;
  NCBSBL_API WidebandEstimator& operator=(WidebandEstimator&& other) noexcept;
  NCBSBL_API ~WidebandEstimator();

  /// `wrong_shape` also means a clip shorter than `window()`, or a real one with a carrier.
  [[nodiscard]] NCBSBL_API Status estimate(const Clip& x) noexcept;
  /// `wrong_shape` also means that no bin is in the band, or that the bins are closer together than
  /// those of `window()`.
  [[nodiscard]] NCBSBL_API Status estimate(const BinCovariances& bins) noexcept;

  /// As for `Estimator`.
  NCBSBL_API void cancel_when(std::function<bool()> check);
  /// The last solve's result. The next solve overwrites it.
  [[nodiscard]] NCBSBL_API const Result& result() const noexcept;

  [[nodiscard]] NCBSBL_API std::size_t window() const noexcept;
  /// The azimuths in which sources are reported.
  [[nodiscard]] NCBSBL_API Interval sector_deg() const noexcept;
  /// The frequency, carrier included, above which the array has grating lobes; infinite if the band
  /// has none. Sources that are heard only above it can be ambiguous.
  [[nodiscard]] NCBSBL_API double aliasing_hz() const noexcept;

 private:
  friend class detail::WidebandSolver;
  std::unique_ptr<detail::WidebandSolver> solver_;
};

/// One result a clip, with threads and `poll` as for the `estimate_batch` of frames.
NCBSBL_API std::vector<Result> estimate_batch(const WidebandEstimator& estimator,
                                              const std::vector<Clip>& clips, unsigned threads = 0,
                                              const std::function<void()>& poll = {});

}  // namespace ncbsbl
