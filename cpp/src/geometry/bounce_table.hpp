#pragma once

#include <array>
#include <complex>
#include <memory>
#include <vector>

#include "geometry/beam_table.hpp"

namespace ncbsbl::detail {

/// For the returns that leave a MIMO radar toward one direction and come back from another.
///
/// Coordinates are direction cosines along the array's rows, and across them. Pairs of directions
/// are scanned on the largest row alone, which does not depend on the second.
struct BounceTable {
  /// Null unless the array is flat, in the far field, and has a row with two transmitters and two
  /// receivers. With fewer, such a return is just two targets.
  static std::unique_ptr<const BounceTable> make(const Array& array, const Manifold& manifold,
                                                 const BeamTable& beams);

  /// The phase in turns is out·(the direction out) + back·(the direction back) + offset.
  struct Channel {
    std::array<float, 2> out;
    std::array<float, 2> back;
    float offset;
  };

  std::vector<Channel> channels;
  std::array<Vec3, 2> axes{};         ///< In direction cosines.
  std::array<double, 2> sharpness{};  ///< The RMS change of phase, in radians, along each.
  std::array<Index, 2> points{1, 1};  ///< Of the grid along each, which spans (-1, 1).
  Vec3 out_centre;                    ///< Of the transmitters, from the origin.

  std::vector<int> row;                   ///< The channels of the largest row, by transmitter.
  std::vector<Index> sender_end;          ///< Among those, for each transmitter.
  std::vector<std::complex<float>> out;   ///< As [point][transmitter].
  std::vector<std::complex<float>> back;  ///< As [point][channel of the row].
  /// The correlation of a path with its reverse, by how many points the way back is past the way
  /// out, from 1 - points on, and room to read whole registers.
  std::vector<std::complex<float>> overlap;

  [[nodiscard]] double step(int axis) const { return 2 / static_cast<double>(points[axis]); }
  [[nodiscard]] double coordinate(int axis, Index i) const {
    return (static_cast<double>(i) + 0.5) * step(axis) - 1;
  }
};

}  // namespace ncbsbl::detail
