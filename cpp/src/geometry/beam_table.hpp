#pragma once

#include <array>
#include <complex>
#include <optional>
#include <vector>

#include "geometry/region.hpp"

namespace ncbsbl::detail {

/// Beams toward every direction, for scanning one snapshot in two stages: along each row of the
/// array, and then across the rows. Channels at one place share a slot.
///
/// Only a flat array in the far field has that structure. Any other is one row with a slot for each
/// channel, and a column for each point of its grid.
class BeamTable {
 public:
  /// Columns that are stored side by side.
  static constexpr Index kPanel = 4;

  struct Beam {
    float weight = 0;  ///< One over the energy of the response.
    int height = 0;    ///< Its place in `across`.
    /// Along `axes`.
    std::array<float, 3> place{};
    float outside = 0;  ///< 1 if it is over a step of the grid from the region, and else 0.
  };

  /// Responses are taken to be whitened by `whitener`, which is M × M row after row, or empty, and
  /// multiplied by `scale`. Throws if the table would take more than `most_bytes`.
  BeamTable(const Manifold& manifold, const Region& region, std::optional<double> step_deg,
            const std::vector<std::complex<double>>& whitener, double scale, double most_bytes);

  std::vector<int> slot_of;    ///< For each channel.
  std::vector<Index> row_end;  ///< The slots are in the order of their rows.
  Index slots = 0;
  Index panels = 0;
  /// If set, each stored column also gives the one at minus its coordinate, which follows it.
  bool mirrored = false;
  /// The ideal response, as [panel][slot][column][re, im].
  std::vector<float> along;
  /// What each row is turned by, as [height][row][re, im], and room to read one more.
  std::vector<float> across;

  std::vector<Point> points;      ///< In the order of their columns.
  std::vector<Beam> beams;        ///< One for each point.
  std::vector<Index> column_end;  ///< Among the points.

  /// Scaled so that distances along them are in radians of RMS phase.
  std::array<Vec3, 3> axes{};

  /// The highest, as a share of a beam's peak; 1 where it differs from beam to beam.
  double sidelobe = 1;

  /// Of the region and of all directions, in radians of RMS phase, with any distances.
  double inside_extent = 0;
  double whole_extent = 0;

  [[nodiscard]] Index place_of(Index column, Index slot) const {
    return 2 * ((column / kPanel * slots + slot) * kPanel + column % kPanel);
  }

 private:
  void lay_rows(const Manifold& manifold, const Region& region, double most_bytes);
  /// The points of those rows: out to `reach` on each side along `first`, and at so many heights.
  void lay_lattice(Vec3 first, double reach, Index heights, bool is_line);
  void lay_points(const Manifold& manifold, const std::vector<Point>& grid, double scale);
  void weigh(const Manifold& manifold, const std::vector<std::complex<double>>& whitener,
             double scale);
  void measure_sidelobe();
  void put(Index column, Index slot, std::complex<double> value);
};

}  // namespace ncbsbl::detail
