// The members of `Manifold` that only near sources need.
#include <algorithm>

#include "common/require.hpp"
#include "common/tuning.hpp"
#include "geometry/manifold.hpp"
#include "geometry/wavefront.hpp"

namespace ncbsbl::detail {

void Manifold::place_antennas(const Array& array, Interval distance) {
  const auto& sent = array.transmitters;
  require(sent.empty() || sent.size() == positions.size(), "there are ", sent.size(),
          " transmitters for ", sensors, " channels; give one each, or none");
  const auto vector = [&](const std::array<double, 3>& p) {
    return sense * Vec3{p[0], p[1], p[2]};
  };
  for (const auto& p : array.positions) antennas.push_back(vector(p));
  for (std::size_t m = 0; m < sent.size(); ++m) {
    antennas.push_back(vector(sent[m]));
    antennas[m] = antennas[m] - antennas.back();
  }
  middles.resize(sent.empty() ? 1 : 2);
  double reach = 0;
  for (std::size_t i = 0; i < antennas.size(); ++i) {
    require(length(antennas[i]) < kInfinity, "a transmitter's position is not finite");
    Vec3& middle = middles[i / sensors];
    middle = middle + (1 / static_cast<double>(sensors)) * antennas[i];
    reach = std::max(reach, length(antennas[i]));
  }
  const auto [low, high] = distance;
  require(low <= high, "distance must be a number, or (low, high) with low <= high");
  require(low >= tuning::kLeastDistance * reach, "distance must be at least ",
          tuning::kLeastDistance, " times that of the farthest antenna from the origin, but is ",
          low / reach, " times that; check its unit, or put the origin at the array's centre");
  if (low == kInfinity) {
    antennas.clear();
    middles.clear();
    return;
  }
  uniform = false;
  distances_ = distance;
  least_path = 1 - reach / low;
  if (low < high) choose_curvature_unit();
  curvatures = {1 / (high * curvature_unit), 1 / (low * curvature_unit)};
}

// About the centre, the phase changes with the curvature by (|p|² - (p·u)²) / 2.
void Manifold::choose_curvature_unit() {
  double most = 0;
  for (const Vec3 u : {front, Vec3{1, 0, 0}, Vec3{0, 1, 0}, Vec3{0, 0, 1}}) {
    std::vector<double> sags(sensors);
    double mean = 0;
    for (std::size_t i = 0; i < antennas.size(); ++i) {
      const Vec3 across = cross(antennas[i] - middles[i / sensors], u);
      sags[i % sensors] += dot(across, across) / 2;
      mean += dot(across, across) / 2 / static_cast<double>(sensors);
    }
    double sum = 0;
    for (const double sag : sags) sum += (sag - mean) * (sag - mean);
    most = std::max(most, std::sqrt(sum / static_cast<double>(sensors)));
  }
  require(sensors > angles + 1 && most > tuning::kFlat * tuning::kFlat,
          "so few sensors cannot measure distance; give it as one number, or leave it unset");
  curvature_unit = sharpness / (kTurn * most);
  ++coordinates;
}

double Manifold::centre_turns(const Point& point, Step& slopes) const {
  double turns = 0;
  for (const Vec3& p : middles) {
    const auto wave =
        wavefront(dot(p, direction(point, side)), dot(p, p), inverse_distance(point.curvature));
    turns += wave.turns;
    for (int d = 0; d < angles; ++d) slopes[d] += wave.by_along * dot(p, near_slope(point, d));
    if (searches_distance()) slopes[angles] += wave.by_curvature * inverse_distance(1);
  }
  return turns;
}

// At endfire the slope off a flat array is infinite, so it is averaged over a step's smallest size.
Vec3 Manifold::near_slope(Vec3 point, int coordinate) const {
  return direction_slope(point, side, coordinate, tuning::kEndfireStep / sharpness);
}

}  // namespace ncbsbl::detail
