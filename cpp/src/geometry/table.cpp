#include "geometry/table.hpp"

#include <algorithm>
#include <numeric>
#include <sstream>

#include "common/require.hpp"

namespace ncbsbl::detail {
namespace {

using Complex = std::complex<double>;

double widest_gap(const std::vector<double>& degrees, const char* name) {
  double widest = 0;
  for (std::size_t i = 1; i < degrees.size(); ++i) {
    require(degrees[i] > degrees[i - 1], "the table's ", name, " must ascend without repeats, but ",
            degrees[i], " follows ", degrees[i - 1]);
    widest = std::max(widest, degrees[i] - degrees[i - 1]);
  }
  return widest;
}

/// Calls `use(row, value, slope, rise)` with the weights of each row that this point is mixed from.
template <class Use>
void for_each_weight(const std::array<Knots, 2>& knots, Vec3 point, Use use) {
  const Knots::Stencil along = knots[0].stencil_at(point.x);
  const Knots::Stencil up = knots[1].stencil_at(point.y);
  for (Index j = 0; j < knots[1].stencil_size(); ++j) {
    for (Index i = 0; i < knots[0].stencil_size(); ++i) {
      use((up.first + j) * knots[0].count() + along.first + i, along.value[i] * up.value[j],
          along.slope[i] * up.value[j], along.value[i] * up.slope[j]);
    }
  }
}

}  // namespace

Table::Table(const std::vector<double>& angles_deg, const std::vector<double>& elevations_deg,
             const std::vector<Complex>& steering)
    : measured_deg_(angles_deg) {
  auto count = static_cast<Index>(angles_deg.size());
  const Index levels = std::max<Index>(static_cast<Index>(elevations_deg.size()), 1);
  require(count >= 4, "a steering table needs at least 4 angles, not ", count);
  require(steering.size() % (count * levels) == 0, "a steering table needs one row per angle",
          levels > 1 ? " and elevation" : "");
  sensors_ = static_cast<Index>(steering.size()) / (count * levels);
  require(sensors_ >= 2 && sensors_ <= kMaxSensors, "an array needs 2 to ", kMaxSensors,
          " sensors, not ", sensors_);
  const double gap = widest_gap(angles_deg, "angles");
  span_deg_ = {angles_deg.front(), angles_deg.back()};
  const double missing = 360 - (span_deg_.high - span_deg_.low);
  require(missing > -1e-9, "the table's angles span more than 360 degrees");
  closed_ = missing < tuning::kClosingSteps * gap;
  if (closed_) span_deg_.high = span_deg_.low + 360;
  if (missing < 1e-9) --count;  // The last row repeats the first.

  // A closed table runs on for half a turn each way, so that a fit can cross the seam.
  const Index overlap = closed_ ? count / 2 : 0;
  const auto measured = [&](Index i) { return (i - overlap + count) % count; };
  std::vector<double> places;
  for (Index i = 0; i < count + 2 * overlap; ++i) {
    const Index laps = (i - overlap - measured(i)) / count;
    places.push_back((angles_deg[measured(i)] + 360 * static_cast<double>(laps)) * kDegree);
  }
  knots[0] = Knots(places);
  if (!elevations_deg.empty()) {
    widest_gap(elevations_deg, "elevations");
    elevations_deg_ = {elevations_deg.front(), elevations_deg.back()};
    require(elevations_deg_.low >= -90 && elevations_deg_.high <= 90, "the table's elevations ",
            "must lie within (-90, 90) degrees, from the horizon; convert angles from the zenith");
    places = elevations_deg;
    for (double& place : places) place *= kDegree;
    knots[1] = Knots(places);
  }

  // The phase is carried along the middle elevation, and from there up and down.
  const Index width = knots[0].count();
  const Index middle = levels / 2;
  turns_.resize(levels * width);
  rows_.resize(levels * width * sensors_);
  for (Index i = 0; i < width; ++i) {
    const auto set = [&](Index level, Index previous) {
      set_row(level * width + i, previous, &steering[(measured(i) * levels + level) * sensors_]);
    };
    set(middle, i > 0 ? middle * width + i - 1 : -1);
    for (Index level = middle + 1; level < levels; ++level) set(level, (level - 1) * width + i);
    for (Index level = middle - 1; level >= 0; --level) set(level, (level + 1) * width + i);
  }
}

std::string Table::name_row(Index i) const {
  std::ostringstream name;
  name << knots[0][i % knots[0].count()] / kDegree;
  if (knots[1].count() > 1)
    name << " (elevation " << knots[1][i / knots[0].count()] / kDegree << ")";
  return name.str();
}

void Table::set_row(Index i, Index previous, const Complex* row) {
  const auto inner = [&](const Complex* a, const Complex* b) {
    return std::inner_product(a, a + sensors_, b, Complex{}, std::plus<>(),
                              [](Complex x, Complex y) { return std::conj(x) * y; });
  };
  const double energy = inner(row, row).real();
  if (!(energy > 1e-60 && energy < 1e60)) {
    require(false, "the table's row at ", name_row(i).c_str(),
            " degrees is zero, not finite or far out of scale; remove or rescale it");
  }
  if (previous >= 0) {
    const Complex* last = &rows_[previous * sensors_];
    const Complex overlap = inner(last, row);
    if (std::abs(overlap) <
        tuning::kLeastCoherence * std::sqrt(energy * inner(last, last).real())) {
      require(false, "the table's rows at ", name_row(previous).c_str(), " and ",
              name_row(i).c_str(),
              " degrees differ too much to interpolate; measure at finer steps");
    }
    turns_[i] =
        turns_[previous] + std::remainder(std::arg(overlap) / kTurn - turns_[previous], 1.0);
  }
  const Complex unturn = std::polar(1.0, -kTurn * turns_[i]);
  for (Index m = 0; m < sensors_; ++m) rows_[i * sensors_ + m] = row[m] * unturn;
}

void Table::require_elevations(Interval asked_deg) const {
  const auto [low, high] = elevations_deg_;
  const bool within = asked_deg.low > low - 1e-9 && asked_deg.high < high + 1e-9;
  require(within || low != 0 || high != 0,
          "this steering table has no elevation; leave that at 0, ",
          "or give the table its elevations");
  require(within, "the elevation must lie within the steering table, (", low, ", ", high, ")");
}

Table Table::at_elevation(double elevation_deg) const {
  std::vector<Complex> steering(measured_deg_.size() * sensors_);
  for (std::size_t i = 0; i < measured_deg_.size(); ++i)
    response_at(measured_deg_[i], elevation_deg, &steering[i * sensors_]);
  return {measured_deg_, {}, steering};
}

void Table::evaluate(Vec3 point, double* response, double* slope, double* rise) const {
  const Index size = 2 * sensors_;
  std::fill_n(response, size, 0);
  std::fill_n(slope, size, 0);
  if (rise != nullptr) std::fill_n(rise, size, 0);
  for_each_weight(knots, point, [&](Index i, double value, double along, double up) {
    const auto* row = reinterpret_cast<const double*>(&rows_[i * sensors_]);
    for (Index n = 0; n < size; ++n) response[n] += value * row[n];
    for (Index n = 0; n < size; ++n) slope[n] += along * row[n];
    for (Index n = 0; n < size && rise != nullptr; ++n) rise[n] += up * row[n];
  });
}

double Table::common_phase(Vec3 point, double* slopes) const {
  Vec3 sums;
  for_each_weight(knots, point, [&](Index i, double value, double along, double up) {
    sums = sums + turns_[i] * Vec3{value, along, up};
  });
  slopes[0] = sums.y;
  slopes[1] = sums.z;
  return sums.x;
}

void Table::response_at(double azimuth_deg, double elevation_deg, Complex* out) const {
  const double middle = (span_deg_.low + span_deg_.high) / 2;
  const double near_deg = middle + std::remainder(azimuth_deg - middle, 360.0);
  require(near_deg > span_deg_.low - 1e-9 && near_deg < span_deg_.high + 1e-9, "the azimuth ",
          azimuth_deg, " must lie within the steering table, (", span_deg_.low, ", ",
          span_deg_.high, ")");
  require_elevations({elevation_deg, elevation_deg});
  const Vec3 point{near_deg * kDegree, elevation_deg * kDegree, 0};
  std::vector<double> slopes(2 * sensors_);
  evaluate(point, reinterpret_cast<double*>(out), slopes.data());
  const Complex turn = std::polar(1.0, kTurn * common_phase(point, slopes.data()));
  for (Index m = 0; m < sensors_; ++m) out[m] *= turn;
}

}  // namespace ncbsbl::detail
