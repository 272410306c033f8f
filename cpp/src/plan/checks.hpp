// Arguments that the narrowband and the wideband estimator share.
#pragma once

#include <algorithm>
#include <complex>
#include <optional>
#include <vector>

#include "common/basics.hpp"
#include "common/require.hpp"
#include "ncbsbl/options.hpp"

namespace ncbsbl::detail {

inline bool positive(double x) { return x > 0 && std::isfinite(x); }

inline void require_search(Interval elevation_deg, std::optional<std::size_t> n_sources,
                           double false_alarm) {
  const auto [low, high] = elevation_deg;
  require(-90 <= low && low <= high && high <= 90, "elevation must lie within (-90, 90) degrees, ",
          "with low <= high, not (", low, ", ", high, ")");
  require(n_sources.value_or(1) >= 1, "n_sources must be at least 1, or unset to find the count");
  require(false_alarm >= 1e-100 && false_alarm < 1,
          "false_alarm must be a probability above 0 and below 1, not ", false_alarm);
}

/// One over each channel's gain; empty if there is nothing to undo.
inline std::vector<std::complex<double>> equaliser_of(
    const std::vector<std::complex<double>>& gains, Index sensors) {
  require(gains.empty() || static_cast<Index>(gains.size()) == sensors, "there are ", gains.size(),
          " gains for ", sensors, " sensors; give one each, or none");
  std::vector<std::complex<double>> equaliser;
  for (const std::complex<double>& gain : gains) {
    require(std::abs(gain) > 1e-30 && std::abs(gain) < 1e30, "the gain of channel ",
            equaliser.size(), " is zero, not finite or far out of scale; leave a dead channel out ",
            "of both the array and the data");
    equaliser.push_back(1.0 / gain);
  }
  const auto unity = [](std::complex<double> gain) { return gain == 1.0; };
  if (std::all_of(gains.begin(), gains.end(), unity)) equaliser.clear();
  return equaliser;
}

}  // namespace ncbsbl::detail
