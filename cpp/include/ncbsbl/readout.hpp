// From blocks to sources. The estimator does this itself; it is here for callers who work on
// blocks.
#pragma once

#include <cmath>
#include <limits>

#include "ncbsbl/result.hpp"

namespace ncbsbl {

namespace detail {

inline Source source_of(const Block& block, double phase_rad) noexcept {
  const double power = block.major_power + block.minor_power;
  return {block.doa_deg,
          block.elevation_deg,
          block.noncircular ? phase_rad : std::numeric_limits<double>::quiet_NaN(),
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

}  // namespace detail

inline Source read_out(const Block& block) noexcept {
  return detail::source_of(block, std::atan2(-block.axis.imag(), block.axis.real()));
}

}  // namespace ncbsbl
