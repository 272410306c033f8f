// The 2×2 blocks on the diagonal of a real form, which hold each channel's own moments. A table of
// them has two rows for each channel. Its first column holds the entries 11 and 22, and its second
// 12 and 21.
#pragma once

#include "engine/linalg/kernels.hpp"
#include "engine/linalg/two_by_two.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

inline Sym2 channel_block(const ConstView& blocks, Index m) {
  return {blocks(2 * m, 0), blocks(2 * m, 1), blocks(2 * m + 1, 0)};
}

inline void put_channel_block(View blocks, Index m, Sym2 block) {
  put(blocks, 2 * m, 0, Vec2{block.xx, block.yy});
  put(blocks, 2 * m, 1, Vec2{block.xy, block.xy});
}

/// Those of a whole `Matrix`, with zeros in the padding. Returns its trace.
NCBSBL_NOINLINE inline double write_channel_blocks(const View& blocks, const ConstView& a) {
  const auto from = reading(a);
  const auto to = writing(blocks);
  Pack trace = 0;
  for (Index i = 0, size = a.rows(); i < size; i += kLanes) {
    Pack own = 0;
    Pack cross = 0;
    NCBSBL_UNROLL
    for (Index lane = 0; lane < kLanes; ++lane) {
      const Index twin = (kLanes > 1 ? lane : i) % 2 == 0 ? lane + 1 : lane - 1;
      own = first_lanes(own, lane, from.at(i, i + lane));
      cross = first_lanes(cross, lane, from.at(i, i + twin));
    }
    own = first_lanes(own, size - i, 0);
    store(to.column(0) + i, own);
    store(to.column(1) + i, first_lanes(cross, size - i, 0));
    trace += own;
  }
  return sum_of(trace);
}

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
