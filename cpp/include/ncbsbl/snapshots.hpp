#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>

namespace ncbsbl {

/// A view of the caller's (sensors, snapshots) buffer of complex float or double.
/// Strides count complex elements, and may be negative.
template <class Real>
struct Snapshots {
  const std::complex<Real>* data = nullptr;
  std::size_t sensors = 0;
  std::size_t snapshots = 0;
  std::ptrdiff_t sensor_stride = 0;
  std::ptrdiff_t snapshot_stride = 0;
};

/// The same for 16-bit samples, each an I and then a Q. Strides count such pairs.
template <>
struct Snapshots<std::int16_t> {
  const std::int16_t* data = nullptr;
  std::size_t sensors = 0;
  std::size_t snapshots = 0;
  std::ptrdiff_t sensor_stride = 0;
  std::ptrdiff_t snapshot_stride = 0;
};

/// All of one sensor's samples, then all of the next one's.
template <class Real>
Snapshots<Real> by_sensor(const std::complex<Real>* data, std::size_t sensors,
                          std::size_t snapshots) noexcept {
  return {data, sensors, snapshots, static_cast<std::ptrdiff_t>(snapshots), 1};
}

/// One sample from every sensor, then the next from every sensor.
template <class Real>
Snapshots<Real> interleaved(const std::complex<Real>* data, std::size_t sensors,
                            std::size_t snapshots) noexcept {
  return {data, sensors, snapshots, 1, static_cast<std::ptrdiff_t>(sensors)};
}

inline Snapshots<std::int16_t> by_sensor(const std::int16_t* data, std::size_t sensors,
                                         std::size_t snapshots) noexcept {
  return {data, sensors, snapshots, static_cast<std::ptrdiff_t>(snapshots), 1};
}

inline Snapshots<std::int16_t> interleaved(const std::int16_t* data, std::size_t sensors,
                                           std::size_t snapshots) noexcept {
  return {data, sensors, snapshots, 1, static_cast<std::ptrdiff_t>(sensors)};
}

}  // namespace ncbsbl
