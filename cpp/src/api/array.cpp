#include "ncbsbl/array.hpp"

#include <cmath>

#include "common/require.hpp"

namespace ncbsbl {

Array ula(std::size_t sensors, double spacing, int sign) {
  using detail::kMaxSensors;
  using detail::require;
  require(sensors >= 2 && sensors <= kMaxSensors, "an array needs 2 to ", kMaxSensors,
          " sensors, not ", sensors);
  require(spacing > 0 && std::isfinite(spacing), "spacing must be above zero, not ", spacing);
  require(sign == 1 || sign == -1, "sign must be -1 or +1, not ", sign);
  Array array;
  for (std::size_t m = 0; m < sensors; ++m) {
    array.positions.push_back({0, sign * spacing * static_cast<double>(m), 0});
  }
  return array;
}

}  // namespace ncbsbl
