#pragma once

#include <complex>
#include <string>
#include <vector>

#include "geometry/knots.hpp"
#include "ncbsbl/options.hpp"

namespace ncbsbl::detail {

/// A measured steering table, interpolated in azimuth and any elevation. A point's x and y are
/// those, in radians.
///
/// Each row's common phase is taken out and interpolated apart. What is left turns as slowly as it
/// can, and any phase reference of the measurement serves, even one that drifts from row to row.
class Table {
 public:
  Table() = default;
  /// As in `Array`. With no elevations, all was measured at 0.
  Table(const std::vector<double>& angles_deg, const std::vector<double>& elevations_deg,
        const std::vector<std::complex<double>>& steering);

  [[nodiscard]] Index sensors() const { return sensors_; }
  /// The measured azimuths; a full turn if the table closes on itself.
  [[nodiscard]] Interval span_deg() const { return span_deg_; }
  [[nodiscard]] Interval elevations_deg() const { return elevations_deg_; }
  [[nodiscard]] bool closed() const { return closed_; }

  /// Throws if these elevations were not all measured.
  void require_elevations(Interval asked_deg) const;
  /// The table of azimuths at one elevation, with a y of 0.
  [[nodiscard]] Table at_elevation(double elevation_deg) const;

  /// The point, or the nearest one at which the table can be evaluated.
  [[nodiscard]] Vec3 clamp(Vec3 point) const {
    return {knots[0].clamp(point.x), knots[1].clamp(point.y), 0};
  }
  /// Writes the response without its common phase, and its slopes in azimuth and, unless that is
  /// null, in elevation, as (re, im) pairs.
  void evaluate(Vec3 point, double* response, double* slope, double* rise = nullptr) const;
  /// The common phase in turns. It writes the two slopes of that.
  double common_phase(Vec3 point, double* slopes) const;
  /// The response as it was measured, common phase included. Throws outside the table.
  void response_at(double azimuth_deg, double elevation_deg, std::complex<double>* out) const;

  /// Without their common phase, as [elevation][azimuth][sensor].
  [[nodiscard]] const std::vector<std::complex<double>>& rows() const { return rows_; }

  std::array<Knots, 2> knots;  ///< The azimuths, and the elevations.

 private:
  /// Sets row i, at the common phase that brings it nearest to row `previous`, if that is not
  /// negative.
  void set_row(Index i, Index previous, const std::complex<double>* row);
  [[nodiscard]] std::string name_row(Index i) const;

  Index sensors_ = 0;
  Interval span_deg_;
  Interval elevations_deg_;
  bool closed_ = false;
  std::vector<double> measured_deg_;  // The azimuths as they were given.
  std::vector<double> turns_;
  std::vector<std::complex<double>> rows_;
};

}  // namespace ncbsbl::detail
