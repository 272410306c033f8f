#pragma once

#include <array>
#include <vector>

#include "common/basics.hpp"
#include "geometry/table.hpp"
#include "ncbsbl/array.hpp"
#include "ncbsbl/options.hpp"

namespace ncbsbl::detail {

/// The coordinates in which directions are fitted. Each is smooth where angles are not: at endfire,
/// at the zenith and at ±180°.
enum class Chart {
  line,    ///< (t, 0, 0): the sine of the angle from broadside.
  plane,   ///< (u, v, 0): direction cosines in the plane of the array.
  ring,    ///< (cos az, sin az, 0), at a fixed elevation.
  sphere,  ///< The unit vector.
  table,   ///< (az, 0, 0).
};

/// The most coordinates that a chart has. The engine loops over `Manifold::coordinates`, so a chart
/// with more needs no change there.
constexpr int kMostCoordinates = 2;

/// A value for each coordinate of a chart, along its tangents at some point. The rest are zero.
using Step = std::array<double, kMostCoordinates>;

/// The array's response as a function of a point on its chart. Phases refer to the array's centre,
/// which keeps a source's direction and phase nearly independent.
class Manifold {
 public:
  Manifold(const Array& array, Interval elevation_deg);

  Chart chart = Chart::line;
  Index sensors = 0;
  int coordinates = 1;  ///< Of a point, that a fit can move.
  /// The phase at sensor m is dot(positions[m], point) + offsets[m], in turns.
  std::vector<Vec3> positions;
  std::vector<double> offsets;
  Table table;
  /// Whether this is an evenly spaced line, in the order of its channels.
  bool uniform = false;
  /// The largest RMS change of phase across the sensors, in radians, per unit of the chart.
  double sharpness = 0;

  Vec3 centre;
  /// Whether the array is so nearly flat that it cannot tell a direction from its mirror image.
  bool mirrored = false;
  /// The normal of that mirror. It points to the front: up, or else toward +x, or else toward +y.
  Vec3 front;

  [[nodiscard]] bool flat() const { return chart == Chart::line || chart == Chart::plane; }

  [[nodiscard]] Vec3 tangent(Vec3 point, int coordinate) const;
  [[nodiscard]] Vec3 moved(Vec3 point, const Step& step) const;
  /// The step that leads from one point to another nearby.
  [[nodiscard]] Step step_toward(Vec3 from, Vec3 to) const;
  /// Between two nearby points, in radians of RMS phase.
  [[nodiscard]] double separation(Vec3 a, Vec3 b) const { return length(a - b) * sharpness; }
  /// Writes the response as (re, im) pairs. `scratch` must be as long.
  void steer(Vec3 point, double* response, double* scratch) const;
  /// The length or area that a unit of the chart has here, in radians of RMS phase.
  [[nodiscard]] double density(Vec3 point) const;

  /// The unit vector toward a visible point. `side` is +1 in front of a flat array, and -1 behind.
  [[nodiscard]] Vec3 direction(Vec3 point, double side) const;
  /// How that vector changes along a tangent. Where it is singular, at endfire or the horizon, this
  /// is the mean slope over an error of `deviation`.
  [[nodiscard]] Vec3 direction_slope(Vec3 point, double side, int coordinate,
                                     double deviation) const;
  [[nodiscard]] Vec3 point_toward(Vec3 direction) const;
  /// The nearest point that some direction has.
  [[nodiscard]] Vec3 nearest_visible(Vec3 point) const;

 private:
  void place_sensors(const Array& array, Interval elevation_deg);
  void choose_chart(bool search_elevation);

  std::array<Vec3, 2> axes_{};  // Of a flat chart.
  double level_ = 1;            // cos el, at a fixed elevation.
  double lift_ = 0;             // sin el.
};

}  // namespace ncbsbl::detail
