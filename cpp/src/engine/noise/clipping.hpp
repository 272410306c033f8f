// A converter that clips makes products of the sources' waveforms. On a line those arrive as plane
// waves, so no fit can tell them from sources. The samples do: they pile up at the limits.
#pragma once

#include "common/tuning.hpp"
#include "engine/data/tiles.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// In each lane: the samples that are at the highest value, and those at the next highest.
struct PileUp {
  Pack top = 0;
  Pack next = 0;
};

/// Of `sign` times the register at row i of a tile. A lane that holds one value alone has none.
inline PileUp pile_up(const ConstView& tile, Index i, double sign) {
  const auto x = reading(tile);
  Pack top = -kInfinity;
  Pack next = top;
  for (Index t = 0; t < tile.cols(); ++t) {
    const Pack value = sign * x.at(i, t);
    next = larger(next, where_less(value, top, value, where_less(top, value, top, next)));
    top = larger(top, value);
  }
  PileUp counts;
  for (Index t = 0; t < tile.cols(); ++t) {
    const Pack value = sign * x.at(i, t);
    counts.top += where_less(value, top, 0, 1);
    counts.next += where_less(value, next, 0, 1);
  }
  const Pack varies = first_lanes(where_less(-kInfinity, next, 1, 0), tile.rows() - i, 0);
  return {varies * counts.top, varies * (counts.next - counts.top)};
}

/// It looks at one tile of snapshots, spread over the frame, which on 8 sensors shows one sample in
/// thirty being clipped. Quantisation and noiseless symbols also repeat values, but no more often
/// at the highest than at the next, so this is a sign test between those two.
inline bool is_clipped(const Input& z, Tiles& tiles) {
  const Index count = std::min(z.snapshots, kTile);
  Pack excess = 0;
  Pack repeats = 0;
  tiles.for_each(z, {0, count, z.snapshots / count}, [&](const ConstView& tile, Index /*done*/) {
    for (Index i = 0; i < tile.rows(); i += kLanes) {
      for (const double sign : {1, -1}) {
        const auto [top, next] = pile_up(tile, i, sign);
        excess += top - next;
        repeats += larger(top + next - 2, 0);
      }
    }
  });
  return sum_of(excess) > tuning::kChanceDeviations * std::sqrt(sum_of(repeats));
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
