#include "geometry/grid.hpp"

#include <algorithm>

#include "common/require.hpp"
#include "common/tuning.hpp"

namespace ncbsbl::detail {
namespace {

constexpr double kHexagonal = 0.8660254037844386;  // Row spacing over point spacing.

Index checked_count(double count, double most_points, const char* cure) {
  require(count <= most_points, "the search needs ", std::ceil(count), " grid points, over the ",
          "limit of ", std::floor(most_points), " for this array (", kMaxGridPoints,
          " points, and ", kMaxWorkspaceBytes / kGibibyte, " GiB of workspace); ", cure);
  return static_cast<Index>(std::ceil(count - 1e-9));
}

constexpr const char* kScanCure =
    "check the units of the positions, use a coarser grid_step, or fix the elevation";

void lay_curve(Grid& grid, const Manifold& manifold, const Region& region, double most_points) {
  Interval span{-1, 1};
  if (manifold.cosines == Cosines::ring) {
    span = {-kPi, kPi};
    grid.wraps = true;
  } else if (manifold.cosines == Cosines::table) {
    span = {manifold.table.span_deg().low * kDegree, manifold.table.span_deg().high * kDegree};
    grid.wraps = manifold.table.closed();
  } else if (region.period() > 0) {
    // Near sources repeat only roughly, so their period must be the one that holds the region.
    const double half = region.period() / 2;
    const double middle = (region.line_span().low + region.line_span().high) / 2;
    const double reach = manifold.is_near() ? std::max(1 - half, 0.0) : 0;
    span = {std::clamp(middle, -reach, reach) - half, std::clamp(middle, -reach, reach) + half};
    grid.wraps = !manifold.is_near();
  }
  const double size = span.high - span.low;
  const Index count = checked_count(std::max(size / grid.step, 8.0), most_points, kScanCure);
  grid.step = size / static_cast<double>(count);
  grid.symmetric = manifold.uniform && span.low == -span.high;
  for (Index i = 0; i < count; ++i) {
    const double x = span.low + (static_cast<double>(i) + 0.5) * grid.step;
    grid.points.push_back(
        {manifold.cosines == Cosines::ring ? Vec3{std::cos(x), std::sin(x), 0} : Vec3{x, 0, 0}});
  }
}

void lay_disc(Grid& grid, double most_points) {
  const double radius = 1 + grid.step / 2;
  checked_count(kPi * radius * radius / (kHexagonal * grid.step * grid.step), most_points,
                kScanCure);
  const int reach = static_cast<int>(radius / (kHexagonal * grid.step)) + 1;
  for (int row = -reach; row <= reach; ++row) {
    for (int column = -reach; column <= reach; ++column) {
      const Vec3 point{(column + (row % 2) / 2.0) * grid.step, row * kHexagonal * grid.step, 0};
      if (length(point) <= radius) grid.points.push_back({point});
    }
  }
}

void lay_table(Grid& grid, const Table& table, double most_points) {
  const auto [left, right] = table.span_deg();
  const auto [low, high] = table.elevations_deg();
  const double columns = std::ceil((right - left) * kDegree / grid.step);
  const double rows = std::ceil((high - low) * kDegree / (kHexagonal * grid.step));
  const Index count = checked_count(columns * rows, most_points, kScanCure);
  for (Index i = 0; i < count; ++i) {
    const Index row = i / static_cast<Index>(columns);
    const double along =
        static_cast<double>(i % static_cast<Index>(columns)) + (row % 2 == 0 ? 0.25 : 0.75);
    const double up = static_cast<double>(row) + 0.5;
    grid.points.push_back({kDegree * Vec3{left + (right - left) * along / columns,
                                          low + (high - low) * up / rows, 0}});
  }
}

// A Fibonacci spiral: even enough, and with no poles.
void lay_sphere(Grid& grid, double most_points) {
  const double golden_angle = kPi * (3 - std::sqrt(5.0));
  const Index count =
      checked_count(4 * kPi / (kHexagonal * grid.step * grid.step), most_points, kScanCure);
  for (Index i = 0; i < count; ++i) {
    const double z = 1 - static_cast<double>(2 * i + 1) / static_cast<double>(count);
    const double angle = golden_angle * static_cast<double>(i);
    const double level = std::sqrt(1 - z * z);
    grid.points.push_back({{level * std::cos(angle), level * std::sin(angle), z}});
  }
}

void mark_region(Grid& grid, const Manifold& manifold, const Region& region) {
  const bool curve = manifold.angles == 1;
  const double cell = curve ? grid.step : kHexagonal * grid.step * grid.step;
  // Half a step on a curve, and the reach of a cell of the spiral on a surface.
  const double touching = (curve ? 0.501 : 0.8) * grid.step;
  const double flat_density = manifold.flat() ? manifold.density({}) : 0;
  for (const Vec3& point : grid.points) {
    const double distance = region.distance(point);
    const double extent = cell * (manifold.flat() ? flat_density : manifold.density(point));
    grid.inside.push_back(distance <= touching ? 1 : 0);
    grid.whole_extent += extent;
    if (distance < 1e-9) grid.inside_extent += extent;
  }
  const double edge = tuning::kEdgeExtent * (curve ? 1 : 1 + 2 * std::sqrt(grid.inside_extent));
  grid.inside_extent = std::min(grid.inside_extent + edge, grid.whole_extent);
}

/// Repeats the directions at each distance.
void lay_distances(Grid& grid, const Manifold& manifold, double most_points) {
  const auto [low, high] = manifold.curvatures;
  const std::size_t directions = grid.points.size();
  grid.depth = (high - low) * manifold.sharpness;
  const double layers =
      std::max(1.0, std::ceil(grid.depth / (tuning::kSurfaceStep * manifold.least_path)));
  const Index count = checked_count(layers * static_cast<double>(directions), most_points,
                                    "search fewer distances, or fix the elevation");
  grid.points.resize(count);
  grid.inside.resize(count);
  for (std::size_t i = 0; i < grid.points.size(); ++i) {
    const std::size_t layer = i / directions;
    grid.points[i] = grid.points[i % directions];
    grid.points[i].curvature = low + (high - low) * (static_cast<double>(layer) + 0.5) / layers;
    grid.inside[i] = grid.inside[i % directions];
  }
}

}  // namespace

Grid scan_grid(const Manifold& manifold, const Region& region, std::optional<double> step_deg,
               double most_points) {
  Grid grid;
  const double step = manifold.angles == 1 ? tuning::kCurveStep : tuning::kSurfaceStep;
  grid.step = std::min(step * manifold.least_path / manifold.sharpness, tuning::kWidestStep);
  // A grid coarser than twice the default could step over a source.
  if (step_deg) grid.step = std::min(*step_deg * kDegree, 2 * grid.step);
  if (manifold.angles == 1) {
    lay_curve(grid, manifold, region, most_points);
  } else if (manifold.cosines == Cosines::plane) {
    lay_disc(grid, most_points);
  } else if (manifold.cosines == Cosines::table) {
    lay_table(grid, manifold.table, most_points);
  } else {
    lay_sphere(grid, most_points);
  }
  mark_region(grid, manifold, region);
  if (manifold.is_near()) lay_distances(grid, manifold, most_points);
  return grid;
}

Grid paper_grid(const Region& region, double step_deg, double most_points) {
  const auto [low, high] = region.sector_deg();
  require(step_deg <= (high - low) / 2, "grid_step must be at most half the sector, ",
          (high - low) / 2, " degrees, not ", step_deg);
  Grid grid;
  grid.step = step_deg;
  grid.wraps = region.full_circle();
  const double steps = (high - low) / step_deg;
  const Index count = checked_count(grid.wraps ? steps : std::floor(steps + 1e-9) + 1, most_points,
                                    "use a coarser grid_step or a narrower sector");
  grid.turns.resize(count);
  for (Index i = 0; i < count; ++i) {
    grid.azimuths_deg.push_back(std::min(high, low + static_cast<double>(i) * step_deg));
    grid.points.push_back(region.point_at(grid.azimuths_deg[i], grid.turns[i]));
  }
  return grid;
}

}  // namespace ncbsbl::detail
