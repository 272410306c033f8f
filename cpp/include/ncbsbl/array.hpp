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
};

/// A uniform line from the origin along -y (the paper), or along +y with sign = +1 (MATLAB).
NCBSBL_API Array ula(std::size_t sensors, double spacing = 0.5, int sign = -1);

}  // namespace ncbsbl
