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

Array mimo(const std::vector<std::array<double, 3>>& transmitters,
           const std::vector<std::array<double, 3>>& receivers, bool in_turn) {
  const double channels =
      static_cast<double>(transmitters.size()) * static_cast<double>(receivers.size());
  detail::require(channels >= 2 && channels <= detail::kMaxSensors, "an array needs 2 to ",
                  detail::kMaxSensors, " channels, not ", channels);
  Array array;
  for (std::size_t t = 0; t < transmitters.size(); ++t) {
    const std::array<double, 3>& from = transmitters[t];
    for (const auto& [x, y, z] : receivers) {
      array.positions.push_back({from[0] + x, from[1] + y, from[2] + z});
      array.transmitters.push_back(from);
      if (in_turn && transmitters.size() > 1) {
        array.delays.push_back(static_cast<double>(t) / static_cast<double>(transmitters.size()));
      }
    }
  }
  return array;
}

}  // namespace ncbsbl
