#include "geometry/manifold.hpp"

#include <Eigen/Eigenvalues>
#include <algorithm>
#include <numeric>

#include "common/require.hpp"
#include "common/tuning.hpp"
#include "geometry/wavefront.hpp"

namespace ncbsbl::detail {
namespace {

using Complex = std::complex<double>;

// Farther out than this, in wavelengths, a double no longer holds a position's phase.
constexpr double kFarthest = 1e9;

struct PrincipalAxes {
  std::array<Vec3, 3> axis;
  std::array<double, 3> spread{};  // RMS, largest first.
};

PrincipalAxes principal_axes(const std::vector<Vec3>& points) {
  Eigen::Matrix3d moment = Eigen::Matrix3d::Zero();
  for (const Vec3& p : points) {
    const Eigen::Vector3d column(p.x, p.y, p.z);
    moment += column * column.transpose();
  }
  const Eigen::SelfAdjointEigenSolver<Eigen::Matrix3d> solver(moment);
  PrincipalAxes axes;
  for (int i = 0; i < 3; ++i) {
    const Eigen::Vector3d v = solver.eigenvectors().col(2 - i);
    axes.axis[i] = {v.x(), v.y(), v.z()};
    double sum = 0;  // From the points, since a small eigenvalue has only half the digits.
    for (const Vec3& p : points) sum += dot(p, axes.axis[i]) * dot(p, axes.axis[i]);
    axes.spread[i] = std::sqrt(sum / static_cast<double>(points.size()));
  }
  return axes;
}

bool is_thin(const std::array<double, 3>& spread, int axis) {
  const double share = tuning::kThinShare * spread[axis - 1];
  return spread[axis] < std::max(tuning::kFlat, std::min(tuning::kNearlyFlat, share));
}

Vec3 facing_front(Vec3 normal) {
  double lead = normal.y;
  if (std::abs(normal.x) > tuning::kSurveyTilt) lead = normal.x;
  if (std::abs(normal.z) > tuning::kSurveyTilt) lead = normal.z;
  return (lead < 0 ? -1.0 : 1.0) * normal;
}

bool evenly_spaced(const std::vector<Vec3>& positions, const std::vector<double>& offsets) {
  const double pitch =
      (positions.back().x - positions.front().x) / static_cast<double>(positions.size() - 1);
  for (std::size_t m = 0; m < positions.size(); ++m) {
    const double error = positions[m].x - positions[0].x - pitch * static_cast<double>(m);
    if (std::abs(error) + std::abs(offsets[m]) > 1e-11) return false;
  }
  return true;
}

void check_coupling(const std::vector<Complex>& coupling, Index sensors) {
  if (coupling.empty()) return;
  require(static_cast<Index>(coupling.size()) == sensors * sensors, "coupling has ",
          coupling.size(), " entries for ", sensors, " sensors; give ", sensors * sensors,
          ", row after row, or none");
  for (Index i = 0; i < sensors * sensors; ++i) {
    const double size = std::abs(coupling[i]);
    require(size < 1e6 && (size > 1e-6 || i % (sensors + 1) != 0), "row ", i / sensors,
            " of coupling is not finite, far out of scale, or zero on the diagonal; scale it so ",
            "that each antenna's own response is about 1");
  }
}

void couple(const std::vector<Complex>& coupling, const Complex* ideal, Index sensors,
            Complex* out) {
  for (Index m = 0; m < sensors; ++m) {
    out[m] = std::inner_product(ideal, ideal + sensors, &coupling[m * sensors], Complex{});
  }
}

/// A table's rows as the channels receive them.
std::vector<Complex> received_rows(const Array& array) {
  std::vector<Complex> ideal = array.table_steering;
  for (Complex& entry : ideal) entry = array.conjugate ? std::conj(entry) : entry;
  const std::size_t rows =
      array.table_angles_deg.size() * std::max<std::size_t>(array.table_elevations_deg.size(), 1);
  const auto sensors = static_cast<Index>(ideal.size() / rows);
  check_coupling(array.coupling, sensors);
  std::vector<Complex> received = ideal;
  for (std::size_t i = 0; i < rows && !array.coupling.empty(); ++i)
    couple(array.coupling, &ideal[i * sensors], sensors, &received[i * sensors]);
  return received;
}

/// The products of a table's two slopes, off its response and over the energy of that.
Eigen::Matrix2d metric_of(const Table& table, Vec3 point) {
  Eigen::VectorXd response(2 * table.sensors());
  std::array<Eigen::VectorXd, 2> slopes{response, response};
  table.evaluate(point, response.data(), slopes[0].data(), slopes[1].data());
  Eigen::VectorXd quadrature = response;
  for (Index n = 0; n < response.size(); n += 2)
    quadrature.segment<2>(n) << -response[n + 1], response[n];
  const double energy = response.squaredNorm();
  for (Eigen::VectorXd& slope : slopes)
    slope -= (response * response.dot(slope) + quadrature * quadrature.dot(slope)) / energy;
  const double shared = slopes[0].dot(slopes[1]);
  return Eigen::Matrix2d{{slopes[0].squaredNorm(), shared}, {shared, slopes[1].squaredNorm()}} /
         energy;
}

}  // namespace

Manifold::Manifold(const Array& array, Interval elevation_deg,
                   const std::optional<Interval>& distance)
    : coupling(array.coupling), sense(array.conjugate ? -1 : 1) {
  if (array.table_angles_deg.empty()) {
    place_sensors(array, elevation_deg);
    check_coupling(coupling, sensors);
    choose_cosines(elevation_deg.low < elevation_deg.high);
    if (distance) place_antennas(array, *distance);
    return;
  }
  require(!distance, "a steering table has no positions, which distance needs; leave it unset");
  require(array.positions.empty(), "give an array either positions or a steering table, not both");
  read_table(array, elevation_deg);
}

void Manifold::read_table(const Array& array, Interval elevation_deg) {
  cosines = Cosines::table;
  table = Table(array.table_angles_deg, array.table_elevations_deg, received_rows(array));
  table.require_elevations(elevation_deg);
  coupling.clear();
  sensors = table.sensors();
  coordinates = angles = elevation_deg.low < elevation_deg.high ? 2 : 1;
  if (angles == 1 && !array.table_elevations_deg.empty())
    table = table.at_elevation(elevation_deg.low);
  for (const double angle_deg : array.table_angles_deg) {
    for (Index level = 0; level < table.knots[1].count(); ++level) {
      const Eigen::Matrix2d metric = metric_of(table, {angle_deg * kDegree, table.knots[1][level]});
      for (int d = 0; d < 2; ++d)
        table_sharpness[d] = std::max(table_sharpness[d], std::sqrt(metric(d, d)));
    }
  }
  sharpness = std::max(table_sharpness[0], table_sharpness[1]);
  require(table_sharpness[0] > tuning::kFlat, "the steering table does not change with angle");
  require(angles == 1 || table_sharpness[1] > tuning::kFlat, "the steering table does not change ",
          "with elevation, so it cannot search that; give a fixed one");
}

void Manifold::place_sensors(const Array& array, Interval elevation_deg) {
  sensors = static_cast<Index>(array.positions.size());
  require(sensors >= 2 && sensors <= kMaxSensors, "an array needs 2 to ", kMaxSensors,
          " sensors, not ", sensors);
  for (const auto& [x, y, z] : array.positions) {
    require(length({x, y, z}) < kFarthest, "sensor ", positions.size(), " is not finite, or over ",
            kFarthest, " wavelengths from the origin; check the units of its position");
    positions.push_back(sense * Vec3{x, y, z});
    centre = centre + positions.back();
  }
  centre = (1 / static_cast<double>(sensors)) * centre;
  const bool fixed = elevation_deg.low == elevation_deg.high;
  if (fixed) {
    require(std::abs(elevation_deg.low) < 90, "there is no azimuth at an elevation of ",
            elevation_deg.low, " degrees; search a range such as elevation=(0, 90)");
    level_ = std::cos(elevation_deg.low * kDegree);
    lift_ = std::sin(elevation_deg.low * kDegree);
  }
  for (Vec3& p : positions) p = p - centre;
  if (fixed && !is_thin(principal_axes(positions).spread, 1)) elevation_levers = positions;
  for (Vec3& p : positions) {
    offsets.push_back(lift_ * p.z);
    if (fixed) p = {level_ * p.x, level_ * p.y, 0};
  }
}

void Manifold::choose_cosines(bool search_elevation) {
  const auto [axis, spread] = principal_axes(positions);
  require(spread[0] > 10 * tuning::kFlat, "the array has no ",
          search_elevation ? "" : "horizontal ",
          "extent, so like a point or a vertical line it cannot measure azimuth; positions are in ",
          "wavelengths, with z up");
  require(!search_elevation || !is_thin(spread, 1),
          "a line of sensors measures one angle only, so it cannot ",
          "search elevation too; give a fixed elevation, or use a planar array");
  coordinates = angles = search_elevation ? 2 : 1;
  sharpness = kTurn * spread[0];
  mirrored = is_thin(spread, angles);
  front = facing_front(cross(axis[0], search_elevation ? axis[1] : Vec3{0, 0, 1}));
  if (spread[angles] > tuning::kFlat) {
    cosines = search_elevation ? Cosines::sphere : Cosines::ring;
    return;
  }
  cosines = search_elevation ? Cosines::plane : Cosines::line;
  axes_[0] = search_elevation ? axis[0] : cross({0, 0, 1}, front);
  axes_[1] = search_elevation ? axis[1] : Vec3{};
  for (Vec3& p : positions) p = {dot(p, axes_[0]), dot(p, axes_[1]), 0};
  uniform = cosines == Cosines::line && coupling.empty() && evenly_spaced(positions, offsets);
}

Vec3 Manifold::tangent(const Vec3& point, int coordinate) const {
  if (cosines == Cosines::ring) return {-point.y, point.x, 0};
  if (cosines != Cosines::sphere) return coordinate == 0 ? Vec3{1, 0, 0} : Vec3{0, 1, 0};
  const Vec3 across = cross(std::abs(point.z) < 0.9 ? Vec3{0, 0, 1} : Vec3{1, 0, 0}, point);
  const Vec3 first = (1 / length(across)) * across;
  return coordinate == 0 ? first : cross(point, first);
}

Point Manifold::moved(const Point& point, const Step& step) const {
  const double curvature = searches_distance() ? std::clamp(point.curvature + step[angles],
                                                            curvatures.low, curvatures.high)
                                               : point.curvature;
  if (flat()) return {{point.x + step[0], angles > 1 ? point.y + step[1] : 0, 0}, curvature};
  if (cosines == Cosines::table) return {table.clamp({point.x + step[0], point.y + step[1], 0})};
  Vec3 shift;
  for (int d = 0; d < angles; ++d) shift = shift + step[d] * tangent(point, d);
  return {nearest_visible(point + shift), curvature};
}

Step Manifold::step_toward(const Point& from, const Point& to) const {
  Step step{};
  for (int d = 0; d < angles; ++d) step[d] = dot(to - from, tangent(from, d));
  step[angles] = to.curvature - from.curvature;
  return step;
}

void Manifold::steer_ideal(const Point& point, double* response, double* scratch) const {
  if (cosines == Cosines::table) {
    table.evaluate(point, response, scratch);
    return;
  }
  Step slopes{};
  const double reference = centre_turns(point, slopes);
  const Vec3 u = direction(point, side);
  for (Index m = 0; m < sensors; ++m) {
    double turns = dot(positions[m], point) + offsets[m] - reference;
    for (auto i = static_cast<std::size_t>(m); i < antennas.size(); i += sensors) {
      const Vec3 p = antennas[i];
      turns += wavefront(dot(p, u), dot(p, p), inverse_distance(point.curvature)).turns;
    }
    response[2 * m] = std::cos(kTurn * turns);
    response[2 * m + 1] = std::sin(kTurn * turns);
  }
}

void Manifold::steer(const Point& point, double* response, double* scratch) const {
  steer_ideal(point, response, scratch);
  if (coupling.empty()) return;
  std::copy_n(response, 2 * sensors, scratch);
  couple(coupling, reinterpret_cast<const Complex*>(scratch), sensors,
         reinterpret_cast<Complex*>(response));
}

double Manifold::density(Vec3 point) const {
  const Vec3 first = tangent(point, 0);
  const Vec3 second = tangent(point, 1);
  Eigen::Matrix2d metric = Eigen::Matrix2d::Zero();
  for (const Vec3& p : positions) {
    const Eigen::Vector2d slope(dot(p, first), dot(p, second));
    metric += slope * slope.transpose();
  }
  metric *= kTurn * kTurn / static_cast<double>(sensors);
  if (cosines == Cosines::table) metric = metric_of(table, point);
  return std::sqrt(std::max(0.0, angles == 1 ? metric(0, 0) : metric.determinant()));
}

Vec3 Manifold::point_toward(Vec3 direction) const {
  const Vec3 point = (1 / level_) * (direction - Vec3{0, 0, lift_});
  return flat() ? Vec3{dot(point, axes_[0]), dot(point, axes_[1]), 0} : point;
}

}  // namespace ncbsbl::detail
