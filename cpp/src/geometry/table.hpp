#pragma once

#include <algorithm>
#include <complex>
#include <vector>

#include "common/basics.hpp"
#include "ncbsbl/options.hpp"

namespace ncbsbl::detail {

/// A measured steering table, interpolated in azimuth (radians).
///
/// Each row's common phase is taken out and interpolated apart. What is left turns as slowly as it
/// can, and any phase reference of the measurement serves, even one that drifts from row to row.
class Table {
 public:
  Table() = default;
  Table(const std::vector<double>& angles_deg, const std::vector<std::complex<double>>& steering);

  [[nodiscard]] Index sensors() const { return sensors_; }
  /// The measured azimuths; a full turn if the table closes on itself.
  [[nodiscard]] Interval span_deg() const { return span_deg_; }
  [[nodiscard]] bool closed() const { return closed_; }

  /// `azimuth`, or the nearest one at which the table can be evaluated.
  [[nodiscard]] double clamp(double azimuth) const;
  /// Writes the response without its common phase, and its slope, as (re, im) pairs.
  void evaluate(double azimuth, double* response, double* slope) const;
  /// The common phase in turns, and its slope.
  void common_phase(double azimuth, double& turns, double& slope) const;
  /// The response as it was measured, common phase included. Throws outside the table.
  void response_at(double azimuth_deg, std::complex<double>* out) const;

  /// The rows without their common phase, and the azimuth of each.
  [[nodiscard]] const std::vector<std::complex<double>>& rows() const { return rows_; }
  [[nodiscard]] const double* knots() const { return azimuths_.data(); }
  /// A response is interpolated from so many rows, of which this is the first.
  [[nodiscard]] Index stencil_size() const { return stencil_size_; }
  [[nodiscard]] Index first_knot(double azimuth) const {
    const auto count = static_cast<Index>(azimuths_.size());
    const double step =
        std::min((azimuth - knots()[0]) * steps_per_radian_, 4.0 * static_cast<double>(count));
    Index above = step > 0 ? knots_below_.data()[static_cast<Index>(step)] : 0;
    above += above < count && knots()[above] <= azimuth ? 1 : 0;  // Usually all, with no branch.
    while (above < count && knots()[above] <= azimuth) ++above;
    return std::clamp<Index>(above - stencil_size_ / 2, 0, count - stencil_size_);
  }
  /// For each first knot, `tuning::kStencil` values: one over the denominators of Lagrange's
  /// weights.
  [[nodiscard]] const double* scales() const { return scales_.data(); }

 private:
  void index_knots();
  void add_row(double angle_deg, const std::complex<double>* row);

  Index sensors_ = 0;
  Interval span_deg_;
  bool closed_ = false;
  std::vector<double> azimuths_;
  Index stencil_size_ = 0;
  std::vector<double> scales_;
  std::vector<Index> knots_below_;  // The knots before each of some even steps in azimuth.
  double steps_per_radian_ = 0;
  std::vector<double> turns_;
  std::vector<std::complex<double>> rows_;
};

}  // namespace ncbsbl::detail
