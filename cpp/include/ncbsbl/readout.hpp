// From blocks to sources. The estimator does this itself; it is here for callers who work on
// blocks.
#pragma once

#include <cmath>
#include <limits>

#include "ncbsbl/result.hpp"

namespace ncbsbl {

inline Source read_out(const Block& block) noexcept {
  constexpr double nan = std::numeric_limits<double>::quiet_NaN();
  Source source;
  source.doa_deg = block.doa_deg;
  source.elevation_deg = block.elevation_deg;
  const double x = block.axis.real();
  const double y = -block.axis.imag();
  source.phase_rad = !block.noncircular ? nan : x > 0 ? std::atan(y / x) : std::atan2(y, x);
  source.power = block.major_power + block.minor_power;
  source.noncircularity = (block.major_power - block.minor_power) / source.power;
  source.doa_std_deg = block.doa_std_deg;
  source.elevation_std_deg = block.elevation_std_deg;
  source.phase_std_rad = block.phase_std_rad;
  source.carrier = block.carrier;
  source.group = block.group;
  source.distance = block.distance;
  source.distance_std = block.distance_std;
  source.amplitude = block.complex_amplitude;
  return source;
}

}  // namespace ncbsbl
