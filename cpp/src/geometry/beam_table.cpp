#include "geometry/beam_table.hpp"

#include <algorithm>
#include <map>
#include <numeric>
#include <set>

#include "common/require.hpp"
#include "common/tuning.hpp"
#include "geometry/grid.hpp"

namespace ncbsbl::detail {
namespace {

using Complex = std::complex<double>;

/// Places within a ten-thousandth of a wavelength are one to a scan.
long long rounded(double wavelengths) { return std::llround(wavelengths * 1e4); }

Vec3 quarter_turned(Vec3 axis) { return {-axis.y, axis.x, 0}; }

/// The direction on a plane along which the sensors form the fewest rows.
Vec3 row_axis(const std::vector<Vec3>& positions) {
  constexpr std::size_t kBaselines = 64;
  Vec3 best{1, 0, 0};
  std::size_t fewest = positions.size() + 1;
  for (std::size_t m = 1; m < std::min(positions.size(), kBaselines); ++m) {
    const Vec3 baseline = positions[m] - positions[m - 1];
    if (rounded(length(baseline)) == 0) continue;
    const Vec3 axis = (1 / length(baseline)) * baseline;
    std::set<long long> rows;
    for (const Vec3& p : positions)
      rows.insert(rounded(dot(p - positions[0], quarter_turned(axis))));
    if (rows.size() >= fewest) continue;
    fewest = rows.size();
    best = axis;
  }
  return best;
}

double sharpness_along(const std::vector<Vec3>& positions, Vec3 axis) {
  double sum = 0;
  for (const Vec3& p : positions) sum += dot(p, axis) * dot(p, axis);
  return kTurn * std::sqrt(sum / static_cast<double>(positions.size()));
}

Index steps_over(double span, double sharpness) {
  const double step = std::min(tuning::kSurfaceStep / sharpness, 2 * tuning::kWidestStep);
  return static_cast<Index>(std::ceil(std::min(span / step, kMaxGridPoints)));
}

/// The middle of part i, of so many equal parts of 0 to 1.
double spaced(Index i, Index count) {
  return (static_cast<double>(i) + 0.5) / static_cast<double>(count);
}

/// A table's response changes slowly toward endfire, where its points can be up to twice as far
/// apart.
std::vector<Point> even_in_phase(const Manifold& manifold, const Grid& grid) {
  const auto step_at = [&](double x) {
    const double stretched = tuning::kSurfaceStep / manifold.density({x, 0, 0});
    return std::max(std::min({stretched, 2 * grid.step, tuning::kWidestStep}), grid.step);
  };
  std::vector<Point> points{grid.points.front()};
  for (const double last = grid.points.back().x; points.back().x < last;) {
    const double x = points.back().x;
    const double step = std::min(step_at(x), step_at(std::min(x + step_at(x), last)));
    points.push_back({{std::min(x + step, last), 0, 0}});
  }
  return points;
}

}  // namespace

BeamTable::BeamTable(const Manifold& manifold, const Region& region, std::optional<double> step_deg,
                     const std::vector<Complex>& whitener, double scale, double most_bytes) {
  const bool has_rows = manifold.flat() && !manifold.is_near();
  const double point_bytes = has_rows ? 256 : 256 + 8 * static_cast<double>(manifold.sensors);
  const double step = std::min(tuning::kSurfaceStep * manifold.least_path / manifold.sharpness,
                               tuning::kWidestStep) /
                      kDegree;
  const Grid grid = scan_grid(manifold, region, std::min(step_deg.value_or(step), step),
                              std::min(most_bytes / point_bytes, kMaxGridPoints));
  inside_extent = grid.inside_extent * (1 + grid.depth);
  whole_extent = grid.whole_extent * (1 + grid.depth);
  if (has_rows) {
    lay_rows(manifold, region, most_bytes);
  } else {
    const bool is_curve = manifold.cosines == Cosines::table && manifold.angles == 1;
    lay_points(manifold, is_curve && !step_deg ? even_in_phase(manifold, grid) : grid.points,
               scale);
  }
  weigh(manifold, whitener, scale);
  for (std::size_t i = 0; i < points.size(); ++i) {
    for (int d = 0; d < 3; ++d) beams[i].place[d] = static_cast<float>(dot(points[i], axes[d]));
    beams[i].outside = region.distance(points[i]) > grid.step ? 1 : 0;
  }
  if (has_rows && manifold.coupling.empty() && whitener.empty()) measure_sidelobe();
}

// The pattern of the beam toward broadside is symmetric, so half of it is
// enough.
void BeamTable::measure_sidelobe() {
  std::vector<float> channels(slots);
  for (const int slot : slot_of) ++channels[slot];
  const auto rows = static_cast<Index>(row_end.size());
  sidelobe = 0;
  for (Index column = 0; column < panels * kPanel; ++column) {
    std::vector<std::complex<float>> sums(rows);
    for (Index r = 0, s = 0; r < rows; ++r) {
      for (; s < row_end[r]; ++s) {
        const float* a = &along[place_of(column, s)];
        sums[r] += channels[s] * std::complex(a[0], a[1]);
      }
    }
    for (Index i = column == 0 ? 0 : column_end[2 * column - 1]; i < column_end[2 * column]; ++i) {
      std::complex<float> beam = 0;
      const float* turn = &across[2 * rows * beams[i].height];
      for (Index r = 0; r < rows; ++r) beam += sums[r] * std::complex(turn[2 * r], turn[2 * r + 1]);
      if (std::hypot(beams[i].place[0], beams[i].place[1]) > tuning::kBeamReach)
        sidelobe = std::max<double>(sidelobe, std::norm(beam) * beams[i].weight * beams[i].weight);
    }
  }
}

void BeamTable::put(Index column, Index slot, Complex value) {
  const Index at = place_of(column, slot);
  along[at] = static_cast<float>(value.real());
  along[at + 1] = static_cast<float>(value.imag());
}

// On a line, what a fixed elevation adds to each phase stands in for the second coordinate.
void BeamTable::lay_rows(const Manifold& manifold, const Region& region, double most_bytes) {
  const std::vector<Vec3>& positions = manifold.positions;
  const bool is_line = manifold.cosines == Cosines::line;
  const Vec3 first = is_line ? Vec3{1, 0, 0} : row_axis(positions);
  const Vec3 second = quarter_turned(first);
  using Place = std::pair<long long, long long>;  // Across the rows, and along them.
  std::vector<Place> places;
  std::map<Place, int> slot_at;
  for (Index m = 0; m < manifold.sensors; ++m) {
    const Vec3 p = positions[m] - positions[0];
    const double up = is_line ? manifold.offsets[m] - manifold.offsets[0] : dot(p, second);
    slot_at[places.emplace_back(rounded(up), rounded(dot(p, first)))] = 0;
  }

  const double first_sharpness = sharpness_along(positions, first);
  const double second_sharpness = sharpness_along(positions, second);
  const double reach = region.period() > 0 ? region.period() / 2 : 1;
  axes = {first_sharpness * first, second_sharpness * second, Vec3{}};
  mirrored = true;
  panels = round_up(steps_over(reach, first_sharpness), kPanel) / kPanel;
  slots = static_cast<Index>(slot_at.size());
  require(8 * static_cast<double>(panels * kPanel * slots) < most_bytes, "the array is too wide ",
          "to scan; check the units of the positions");
  const Index columns = panels * kPanel;
  const Index heights = is_line ? 1 : steps_over(2, second_sharpness);
  const auto turn = [](long long place, double coordinate) {
    return std::polar(1.0, kTurn * 1e-4 * static_cast<double>(place) * coordinate);
  };

  along.resize(2 * columns * slots);
  std::vector<long long> rows;
  int slot = 0;
  for (auto& [place, index] : slot_at) {
    if (rows.empty() || rows.back() != place.first) {
      rows.push_back(place.first);
      row_end.push_back(0);
    }
    for (Index i = 0; i < columns; ++i)
      put(i, slot, turn(place.second, reach * spaced(i, columns)));
    index = slot++;
    row_end.back() = slot;
  }
  for (const Place& place : places) slot_of.push_back(slot_at[place]);
  for (Index h = 0; h < heights; ++h) {
    for (const long long row : rows) {
      const Complex value = turn(row - rows[0], is_line ? 1 : 2 * spaced(h, heights) - 1);
      across.insert(across.end(),
                    {static_cast<float>(value.real()), static_cast<float>(value.imag())});
    }
  }
  across.resize(across.size() + 2);
  lay_lattice(first, reach, heights, is_line);
}

void BeamTable::lay_lattice(Vec3 first, double reach, Index heights, bool is_line) {
  const Vec3 second = quarter_turned(first);
  const Index columns = panels * kPanel;
  for (Index i = 0; i < 2 * columns; ++i) {
    const double u = (i % 2 == 0 ? reach : -reach) * spaced(i / 2, columns);
    for (Index h = 0; h < heights; ++h) {
      const double v = 2 * spaced(h, heights) - 1;
      // A point is kept if its cell of the grid holds a visible direction.
      const double nearest_u = std::abs(u) - reach * spaced(0, columns);
      const double nearest_v = std::max(std::abs(v) - 2 * spaced(0, heights), 0.0);
      if (!is_line && std::hypot(nearest_u, nearest_v) > 1) continue;
      points.push_back({u * first + v * second});
      beams.push_back({0, static_cast<int>(h)});
    }
    column_end.push_back(static_cast<Index>(points.size()));
  }
}

void BeamTable::lay_points(const Manifold& manifold, const std::vector<Point>& grid, double scale) {
  points = grid;
  slots = manifold.sensors;
  slot_of.resize(slots);
  std::iota(slot_of.begin(), slot_of.end(), 0);
  row_end = {slots};
  across = {1, 0};
  const auto count = static_cast<Index>(points.size());
  panels = round_up(count, kPanel) / kPanel;
  along.resize(2 * panels * kPanel * slots);
  std::vector<Complex> response(2 * slots);
  auto* values = reinterpret_cast<double*>(response.data());
  for (Index i = 0; i < count; ++i) {
    manifold.steer_ideal(points[i], values, values + 2 * slots);
    for (Index m = 0; m < slots; ++m) put(i, m, scale * response[m]);
  }
  beams.resize(count);
  axes = {Vec3{manifold.sharpness, 0, 0}};
  if (manifold.angles == 2 || manifold.cosines == Cosines::ring) axes[1].y = manifold.sharpness;
  if (manifold.cosines == Cosines::sphere) axes[2].z = manifold.sharpness;
  for (Index i = 0; i < panels * kPanel; ++i) column_end.push_back(std::min(i + 1, count));
}

void BeamTable::weigh(const Manifold& manifold, const std::vector<Complex>& whitener,
                      double scale) {
  const Index size = manifold.sensors;
  const bool is_even =
      manifold.cosines != Cosines::table && manifold.coupling.empty() && whitener.empty();
  std::vector<Complex> response(2 * size);
  auto* values = reinterpret_cast<double*>(response.data());
  for (std::size_t i = 0; i < points.size(); ++i) {
    double energy = is_even ? static_cast<double>(size) : 0;
    if (!is_even) manifold.steer(points[i], values, values + 2 * size);
    for (Index m = 0; m < size && !is_even; ++m) {
      const Complex* a = response.data();
      energy += std::norm(whitener.empty()
                              ? a[m]
                              : std::inner_product(a, a + size, &whitener[m * size], Complex{}));
    }
    beams[i].weight = static_cast<float>(1 / (scale * scale * energy));
  }
}

}  // namespace ncbsbl::detail
