#pragma once

#include <array>
#include <complex>
#include <cstddef>
#include <vector>

#include "ncbsbl/export.hpp"

namespace ncbsbl {

/// An antenna array, given by its positions or else by a measured table.
struct Array {
  /// x, y and z of each sensor, in wavelengths. The steering vector is exp(+j 2π p·u), with
  /// u = (cos el cos az, cos el sin az, sin el).
  std::vector<std::array<double, 3>> positions;

  /// The response of each channel, or empty. The data, noise included, are gains * ideal.
  std::vector<std::complex<double>> gains;

  /// Ascending azimuths, and one row of sensor responses for each, row after row.
  std::vector<double> table_angles_deg;
  std::vector<std::complex<double>> table_steering;

  /// When each channel is sampled, as a share of the time from one snapshot to the next. Empty if
  /// all are sampled at once. With delays, every frame needs `Conditions::doppler`.
  std::vector<double> delays{};

  /// For a MIMO radar, each channel's transmitter: the part of its position that is not its
  /// receiver's. Empty for an array that only receives.
  std::vector<std::array<double, 3>> transmitters{};

  /// Whether the phase grows with the length of the path, as in an FMCW radar's beat signal. The
  /// ideal response is then conjugated. All else describes the data as they come.
  bool conjugate = false;

  /// Sensors × sensors, row after row, or empty. The response is gains * (coupling · ideal).
  std::vector<std::complex<double>> coupling{};

  /// Ascending elevations, or empty. With them, `table_steering` has at each azimuth one row for
  /// each of these.
  std::vector<double> table_elevations_deg{};
};

/// A uniform line from the origin along -y (the paper), or along +y with sign = +1 (MATLAB).
NCBSBL_API Array ula(std::size_t sensors, double spacing = 0.5, int sign = -1);

/// A MIMO radar's virtual array: channel `t * receivers.size() + r` is at the sum of the positions
/// of transmitter t and receiver r. With `in_turn`, the transmitters share each snapshot evenly.
NCBSBL_API Array mimo(const std::vector<std::array<double, 3>>& transmitters,
                      const std::vector<std::array<double, 3>>& receivers, bool in_turn = false);

}  // namespace ncbsbl
