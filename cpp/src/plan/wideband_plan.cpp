#include "plan/wideband_plan.hpp"

#include <algorithm>

#include "common/require.hpp"
#include "common/tuning/wideband.hpp"
#include "plan/checks.hpp"

namespace ncbsbl::detail {
namespace {

constexpr Index kShortestWindow = 16;
constexpr Index kLongestWindow = 1048576;

WidebandOptions checked(const WidebandOptions& o) {
  require(positive(o.sample_rate_hz), "sample_rate must be above zero, not ", o.sample_rate_hz);
  require(positive(o.speed), "speed must be above zero, not ", o.speed);
  require(o.frequency_hz == 0 || positive(o.frequency_hz),
          "frequency must be the carrier in hertz, not ", o.frequency_hz);
  const auto [low, high] = o.band_hz;
  const double half = o.sample_rate_hz / 2;
  require(low < high, "band (", low, ", ", high,
          ") is empty; give (low, high) in hertz, with low < high");
  const double least = -std::min(half, o.frequency_hz) + 0.0;
  require(least <= low && high <= half, "band (", low, ", ", high,
          ") is outside the sampled range, (", least, ", ", half, ") Hz",
          o.frequency_hz > 0 ? " from the carrier" : "",
          o.frequency_hz == 0 && low < 0 ? "; complex samples need their carrier as frequency"
                                         : "; check the band and the sample rate");
  require_search(o.elevation_deg, o.n_sources, o.false_alarm);
  return o;
}

Array in_wavelengths(const std::vector<std::array<double, 3>>& positions_m, double wavelength) {
  Array array;
  double reach = 0;
  for (const auto& [x, y, z] : positions_m) {
    array.positions.push_back({x / wavelength, y / wavelength, z / wavelength});
    const auto& [x0, y0, z0] = positions_m[0];
    reach = std::max(reach, length({x - x0, y - y0, z - z0}) / wavelength);
  }
  require(
      reach == 0 || reach > tuning::kLeastAperture, "the array is only ", reach, " wavelengths ",
      "across at the top of the band; positions are in metres, and sound needs its speed, such as ",
      "343 in air");
  return array;
}

}  // namespace

WidebandPlan::WidebandPlan(const std::vector<std::array<double, 3>>& positions_m,
                           const WidebandOptions& given)
    : options(checked(given)),
      top_hz(options.frequency_hz + options.band_hz.high),
      array(in_wavelengths(positions_m, options.speed / top_hz)),
      manifold(array, options.elevation_deg),
      region(manifold, options.sector_deg, options.elevation_deg, {}),
      aliases(find_aliases(manifold)),
      equaliser(equaliser_of(options.gains, manifold.sensors)) {
  choose_window();
  choose_bins();
  set_capacity();
  grid = scan_grid(manifold, region, std::nullopt, kMaxGridPoints);
}

double WidebandPlan::aliasing_hz() const {
  // Visible points are up to 2 apart in direction cosines.
  const double shift = aliases.shifts.empty() ? kInfinity : length(aliases.shifts[0]);
  return shift < tuning::kWholePeriod ? top_hz * shift / 2 : kInfinity;
}

void WidebandPlan::choose_window() {
  if (options.window) {
    const std::size_t size = *options.window;
    require(size >= kShortestWindow && size <= kLongestWindow && (size & (size - 1)) == 0,
            "window must be a power of two from ", kShortestWindow, " to ", kLongestWindow,
            ", not ", size);
    window = static_cast<Index>(size);
    return;
  }
  const auto [low, high] = options.band_hz;
  const double farthest = std::max(-low, high);
  const double for_band = std::max((high - low) / tuning::kBinsInBand,
                                   std::min(farthest / (2 * tuning::kBinsInBand), high - low));
  const double crossing_s = manifold.sharpness / (kTurn * top_hz);
  const double widest_hz = std::min(for_band, 1 / (tuning::kWindowCrossings * crossing_s));
  for (window = kShortestWindow; window < kLongestWindow && bin_hz() > widest_hz;) window *= 2;
}

// The three bins about zero hold any DC offset, and the last is its own mirror image.
void WidebandPlan::choose_bins() {
  const auto [low, high] = options.band_hz;
  for (Index k = 1 - window / 2; k < window / 2; ++k) {
    const double hz = static_cast<double>(k) * bin_hz();
    if (low <= hz && hz <= high && std::abs(k) > 1) bins.push_back(k);
  }
  require(!bins.empty(), "band (", low, ", ", high, ") holds no usable bin of a window of ", window,
          " samples; widen the band, or lengthen the window");
  most_bins = static_cast<Index>((high - low) / bin_hz()) + 2;
}

void WidebandPlan::set_capacity() {
  // Each bin's M² values must outnumber its powers.
  const Index m = manifold.sensors;
  const Index most = std::min({2 * (m - 1), m * m - 3, tuning::kMostWidebandSources});
  const std::size_t count = options.n_sources.value_or(0);
  require(count <= static_cast<std::size_t>(most), "n_sources is ", count, ", but at most ", most,
          " wideband sources can be fitted on ", m, " sensors");
  asked = static_cast<Index>(count);
  most_sources = std::min(most, asked + m - 1);
  const auto bins_held = static_cast<double>(most_bins + 8);
  const double squares = 3 * bins_held + 8 * static_cast<double>(4 * most_sources + 8);
  require(squares * static_cast<double>(m * m) * sizeof(std::complex<double>) < kMaxWorkspaceBytes,
          m, " sensors and ", most_bins, " bins need a workspace over the limit of ",
          kMaxWorkspaceBytes / kGibibyte,
          " GiB; shorten the window, or check the speed and the units");
}

}  // namespace ncbsbl::detail
