// From blocks to sources. The estimator does this itself; it is here for callers who work on
// blocks.
#pragma once

#include <cmath>
#include <limits>

#include "ncbsbl/result.hpp"

namespace ncbsbl {

inline Source read_out(const Block& block) noexcept {
  constexpr double nan = std::numeric_limits<double>::quiet_NaN();
  const double x = block.axis.real();
  const double y = -block.axis.imag();
  const double phase_rad = !block.noncircular ? nan : x > 0 ? std::atan(y / x) : std::atan2(y, x);
  const double power = block.major_power + block.minor_power;
  return {block.doa_deg,
          block.elevation_deg,
          phase_rad,
          power,
          (block.major_power - block.minor_power) / power,
          block.doa_std_deg,
          block.elevation_std_deg,
          block.phase_std_rad,
          block.carrier,
          block.group,
          block.distance,
          block.distance_std,
          block.complex_amplitude};
}

}  // namespace ncbsbl
