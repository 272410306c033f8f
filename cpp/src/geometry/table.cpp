#include "geometry/table.hpp"

#include <algorithm>
#include <array>

#include "common/require.hpp"
#include "common/tuning.hpp"

namespace ncbsbl::detail {
namespace {

/// Lagrange weights on the rows from `first`, for the value and for the slope.
struct Stencil {
  Index first = 0;
  Index size = 0;
  std::array<double, tuning::kStencil> value{};
  std::array<double, tuning::kStencil> slope{};
};

Stencil stencil_at(const Table& table, double x) {
  Stencil stencil{table.first_knot(x), table.stencil_size()};
  const double* knot = table.knots() + stencil.first;
  for (Index i = 0; i < stencil.size; ++i) {
    double value = table.scales()[stencil.first * tuning::kStencil + i];
    double slope = 0;
    for (Index j = 0; j < stencil.size; ++j) {
      if (j == i) continue;
      slope = slope * (x - knot[j]) + value;
      value *= x - knot[j];
    }
    stencil.value[i] = value;
    stencil.slope[i] = slope;
  }
  return stencil;
}

}  // namespace

Table::Table(const std::vector<double>& angles_deg,
             const std::vector<std::complex<double>>& steering) {
  auto count = static_cast<Index>(angles_deg.size());
  require(count >= 4, "a steering table needs at least 4 angles, not ", count);
  require(steering.size() % angles_deg.size() == 0, "a steering table needs one row per angle");
  sensors_ = static_cast<Index>(steering.size()) / count;
  require(sensors_ >= 2 && sensors_ <= kMaxSensors, "an array needs 2 to ", kMaxSensors,
          " sensors, not ", sensors_);
  double widest_gap = 0;
  for (Index i = 1; i < count; ++i) {
    require(angles_deg[i] > angles_deg[i - 1], "the table's angles must ascend without repeats, ",
            "but ", angles_deg[i], " follows ", angles_deg[i - 1]);
    widest_gap = std::max(widest_gap, angles_deg[i] - angles_deg[i - 1]);
  }
  span_deg_ = {angles_deg.front(), angles_deg.back()};
  const double missing = 360 - (span_deg_.high - span_deg_.low);
  require(missing > -1e-9, "the table's angles span more than 360 degrees");
  closed_ = missing < tuning::kClosingSteps * widest_gap;
  if (closed_) span_deg_.high = span_deg_.low + 360;
  if (missing < 1e-9) --count;  // The last row repeats the first.

  // A closed table runs on for half a turn each way, so that a fit can cross the seam.
  const Index overlap = closed_ ? count / 2 : 0;
  for (Index i = -overlap; i < count + overlap; ++i) {
    const Index row = (i + count) % count;
    const Index laps = (i - row) / count;
    add_row(angles_deg[row] + 360 * static_cast<double>(laps), &steering[row * sensors_]);
  }
  index_knots();
}

void Table::index_knots() {
  const auto count = static_cast<Index>(azimuths_.size());
  stencil_size_ = std::min(tuning::kStencil, count);
  scales_.assign((count - stencil_size_ + 1) * tuning::kStencil, 1);
  for (Index first = 0; first + stencil_size_ <= count; ++first) {
    for (Index i = 0; i < stencil_size_; ++i) {
      for (Index j = 0; j < stencil_size_; ++j) {
        if (j != i)
          scales_[first * tuning::kStencil + i] /= azimuths_[first + i] - azimuths_[first + j];
      }
    }
  }
  steps_per_radian_ = static_cast<double>(4 * count) / (azimuths_.back() - azimuths_.front());
  for (Index step = 0; step <= 4 * count; ++step) {
    const double start = azimuths_.front() + static_cast<double>(step) / steps_per_radian_;
    knots_below_.push_back(std::lower_bound(azimuths_.begin(), azimuths_.end(), start) -
                           azimuths_.begin());
  }
}

void Table::add_row(double angle_deg, const std::complex<double>* row) {
  double energy = 0;
  for (Index m = 0; m < sensors_; ++m) energy += std::norm(row[m]);
  require(energy > 1e-60 && energy < 1e60, "the table's row at ", angle_deg,
          " degrees is zero, not finite or far out of scale; remove or rescale it");
  double turns = 0;
  if (!rows_.empty()) {
    const std::complex<double>* previous = &rows_[rows_.size() - sensors_];
    std::complex<double> overlap = 0;
    double previous_energy = 0;
    for (Index m = 0; m < sensors_; ++m) {
      overlap += std::conj(previous[m]) * row[m];
      previous_energy += std::norm(previous[m]);
    }
    require(std::abs(overlap) >= tuning::kLeastCoherence * std::sqrt(energy * previous_energy),
            "the table's rows at ", azimuths_.back() / kDegree, " and ", angle_deg,
            " degrees differ too much to interpolate; measure at finer steps");
    turns = turns_.back() + std::remainder(std::arg(overlap) / kTurn - turns_.back(), 1.0);
  }
  azimuths_.push_back(angle_deg * kDegree);
  turns_.push_back(turns);
  const std::complex<double> unturn = std::polar(1.0, -kTurn * turns);
  for (Index m = 0; m < sensors_; ++m) rows_.push_back(row[m] * unturn);
}

// One step of extrapolation lets a source beyond the table be seen to lie outside it.
double Table::clamp(double azimuth) const {
  const std::size_t last = azimuths_.size() - 1;
  return std::clamp(azimuth, 2 * azimuths_[0] - azimuths_[1],
                    2 * azimuths_[last] - azimuths_[last - 1]);
}

void Table::evaluate(double azimuth, double* response, double* slope) const {
  const Stencil stencil = stencil_at(*this, azimuth);
  for (Index m = 0; m < sensors_; ++m) {
    std::complex<double> value = 0;
    std::complex<double> change = 0;
    for (Index i = 0; i < stencil.size; ++i) {
      const std::complex<double> sample = rows_[(stencil.first + i) * sensors_ + m];
      value += stencil.value[i] * sample;
      change += stencil.slope[i] * sample;
    }
    response[2 * m] = value.real();
    response[2 * m + 1] = value.imag();
    slope[2 * m] = change.real();
    slope[2 * m + 1] = change.imag();
  }
}

void Table::response_at(double azimuth_deg, std::complex<double>* out) const {
  const double middle = (span_deg_.low + span_deg_.high) / 2;
  const double near_deg = middle + std::remainder(azimuth_deg - middle, 360.0);
  require(near_deg > span_deg_.low - 1e-9 && near_deg < span_deg_.high + 1e-9, "the azimuth ",
          azimuth_deg, " must lie within the steering table, (", span_deg_.low, ", ",
          span_deg_.high, ")");
  std::vector<double> response(2 * sensors_);
  std::vector<double> slope(2 * sensors_);
  double turns = 0;
  evaluate(near_deg * kDegree, response.data(), slope.data());
  common_phase(near_deg * kDegree, turns, slope[0]);
  for (Index m = 0; m < sensors_; ++m) {
    out[m] = std::complex(response[2 * m], response[2 * m + 1]) * std::polar(1.0, kTurn * turns);
  }
}

void Table::common_phase(double azimuth, double& turns, double& slope) const {
  const Stencil stencil = stencil_at(*this, azimuth);
  turns = slope = 0;
  for (Index i = 0; i < stencil.size; ++i) {
    turns += stencil.value[i] * turns_[stencil.first + i];
    slope += stencil.slope[i] * turns_[stencil.first + i];
  }
}

}  // namespace ncbsbl::detail
