#pragma once

#include <algorithm>
#include <array>
#include <complex>
#include <optional>
#include <vector>

#include "common/basics.hpp"
#include "geometry/table.hpp"
#include "ncbsbl/array.hpp"
#include "ncbsbl/options.hpp"

namespace ncbsbl::detail {

/// The direction cosines in which directions are fitted, or a table's angles. Cosines are smooth
/// where angles are not: at endfire, at the zenith and at ±180°.
enum class Cosines {
  line,    ///< (t, 0, 0): the sine of the angle from broadside.
  plane,   ///< (u, v, 0): direction cosines in the plane of the array.
  ring,    ///< (cos az, sin az, 0), at a fixed elevation.
  sphere,  ///< The unit vector.
  table,   ///< (az, el, 0), with an el of 0 if that is fixed.
};

/// A direction as its cosines, and the curvature of its wave in units of
/// `Manifold::curvature_unit`.
struct Point : Vec3 {
  double curvature = 0;
};

/// The most coordinates that a fit moves: two angles, and then the curvature.
constexpr int kMostCoordinates = 3;

/// A value for each coordinate that a fit moves, along the tangents at some point. The rest
/// are zero.
using Step = std::array<double, kMostCoordinates>;

/// The array's response as a function of a point in direction cosines. Phases refer to the array's
/// centre, which keeps a source's direction and phase nearly independent.
class Manifold {
 public:
  Manifold(const Array& array, Interval elevation_deg,
           const std::optional<Interval>& distance = {});

  Cosines cosines = Cosines::line;
  Index sensors = 0;
  int angles = 1;       ///< Of a point, that a fit can move.
  int coordinates = 1;  ///< Those, and the curvature if the distance is searched.
  /// The phase of a plane wave at sensor m is dot(positions[m], point) + offsets[m], in turns.
  std::vector<Vec3> positions;
  std::vector<double> offsets;
  Table table;
  std::array<double, 2> table_sharpness{};  ///< As `sharpness`, in azimuth and in elevation.
  /// What the channels make of the ideal response, row after row. Empty if there is no coupling,
  /// and for a table, whose rows hold it.
  std::vector<std::complex<double>> coupling;
  /// -1 for a conjugate array. It is held as its reflection in the origin, on which waves curve the
  /// other way.
  double sense = 1;
  /// Whether this is an evenly spaced line, in the order of its channels.
  bool uniform = false;
  /// The largest RMS change of phase across the sensors, in radians, per unit of direction cosine.
  double sharpness = 0;

  Vec3 centre;
  /// Whether the array is so nearly flat that it cannot tell a direction from its mirror image.
  bool mirrored = false;
  /// The normal of that mirror. It points to the front: up, or else toward +x, or else toward +y.
  Vec3 front;
  /// The sensors about their centre, if the elevation is fixed though they could measure it.
  std::vector<Vec3> elevation_levers;

  /// In the near field, the antennas that a wave passes on its way to each channel, from the
  /// origin: the receivers, and then any transmitters. Empty if sources are far away.
  std::vector<Vec3> antennas;
  std::vector<Vec3> middles;  ///< Of the receivers, and of any transmitters.
  /// One over the distance, at a curvature of 1. It makes a curvature as sharp as the other
  /// coordinates.
  double curvature_unit = 1;
  Interval curvatures;
  /// The least distance from a source to an antenna, over that to the origin.
  double least_path = 1;
  /// Which side of a flat array near sources are on: +1 in front, and -1 behind.
  double side = 1;

  [[nodiscard]] bool is_near() const { return !antennas.empty(); }
  [[nodiscard]] bool searches_distance() const { return coordinates > angles; }
  [[nodiscard]] double inverse_distance(double curvature) const {
    return sense * curvature_unit * curvature;
  }
  [[nodiscard]] double distance(const Point& point) const {
    return point.curvature > 0
               ? std::clamp(1 / (point.curvature * curvature_unit), distances_.low, distances_.high)
               : kInfinity;
  }

  [[nodiscard]] bool flat() const { return cosines == Cosines::line || cosines == Cosines::plane; }

  [[nodiscard]] Vec3 tangent(const Vec3& point, int coordinate) const;
  [[nodiscard]] Point moved(const Point& point, const Step& step) const;
  /// The same in place, along the first coordinate alone.
  NCBSBL_INLINE void move(Point& point, double step) const {
    if (cosines == Cosines::line) {
      point.x += step;
    } else {
      point = moved(point, {step});
    }
  }
  /// The step that leads from one point to another nearby.
  [[nodiscard]] Step step_toward(const Point& from, const Point& to) const;
  /// Between two nearby points, in radians of RMS phase.
  [[nodiscard]] double separation(const Point& a, const Point& b) const {
    return std::sqrt(dot(a - b, a - b) +
                     (a.curvature - b.curvature) * (a.curvature - b.curvature)) *
           sharpness;
  }
  /// Writes the response as (re, im) pairs. `scratch` must be as long.
  void steer(const Point& point, double* response, double* scratch) const;
  /// The same before any coupling.
  void steer_ideal(const Point& point, double* response, double* scratch) const;
  /// What a wave's curvature adds to its phase at the centre, in turns, and the slopes of that.
  double centre_turns(const Point& point, Step& slopes) const;
  /// How the direction of a near source changes along a tangent.
  [[nodiscard]] Vec3 near_slope(Vec3 point, int coordinate) const;
  /// The length or area that a unit of direction cosine has here, in radians of RMS phase.
  [[nodiscard]] double density(Vec3 point) const;

  /// The linear part of `direction`, with a flat array's height given.
  [[nodiscard]] Vec3 embedded(Vec3 point, double height) const;
  /// The unit vector toward a visible point. `facing` is +1 in front of a flat array, or -1.
  [[nodiscard]] Vec3 direction(Vec3 point, double facing) const;
  /// How that vector changes along a tangent. Where it is singular, at endfire or the horizon, this
  /// is the mean slope over an error of `deviation`.
  [[nodiscard]] Vec3 direction_slope(Vec3 point, double facing, int coordinate,
                                     double deviation) const;
  [[nodiscard]] Vec3 point_toward(Vec3 direction) const;
  /// The nearest point that some direction has.
  [[nodiscard]] Vec3 nearest_visible(Vec3 point) const;

 private:
  void read_table(const Array& array, Interval elevation_deg);
  void place_sensors(const Array& array, Interval elevation_deg);
  void choose_cosines(bool search_elevation);
  void place_antennas(const Array& array, Interval distance);
  void choose_curvature_unit();

  std::array<Vec3, 2> axes_{};  // Of a line or plane.
  Interval distances_;
  double level_ = 1;  // cos el, at a fixed elevation.
  double lift_ = 0;   // sin el.
};

// Every target of a radar cell passes through these several times. They are always inlined, so that
// no engine's copy is left for the linker to choose.

NCBSBL_INLINE Vec3 Manifold::embedded(Vec3 point, double height) const {
  return level_ * (flat() ? point.x * axes_[0] + point.y * axes_[1] + height * front : point);
}

NCBSBL_INLINE Vec3 Manifold::direction(Vec3 point, double facing) const {
  const double height = flat() ? facing * std::sqrt(std::max(0.0, 1 - dot(point, point))) : 0;
  return embedded(point, height) + Vec3{0, 0, lift_};
}

NCBSBL_INLINE Vec3 Manifold::direction_slope(Vec3 point, double facing, int coordinate,
                                             double deviation) const {
  if (!flat()) return level_ * tangent(point, coordinate);
  const double height = std::sqrt(std::max(1 - dot(point, point), deviation / 2 + kEpsilon));
  const double along = coordinate == 0 ? point.x : point.y;
  return level_ * (axes_[coordinate] - (facing * along / height) * front);
}

NCBSBL_INLINE Vec3 Manifold::nearest_visible(Vec3 point) const {
  const double radius = length(point);
  if (flat() && radius <= 1) return point;
  return radius > 0 ? (1 / radius) * point : Vec3{1, 0, 0};
}

}  // namespace ncbsbl::detail
