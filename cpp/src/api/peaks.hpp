// The paper's peak search. python/ncbsbl/_readout.py is its twin, and a test holds them equal.
#pragma once

#include <vector>

#include "common/basics.hpp"
#include "ncbsbl/result.hpp"

namespace ncbsbl::detail {

/// Appends the `wanted` highest peaks of the blocks' spectrum to `sources`, in the blocks' order.
/// A source between grid points shares its power among neighbours, so a peak takes theirs too.
/// Returns whether a peak that was left out, over `apart_deg` from those taken, is nearly as high.
bool read_peaks(const std::vector<Block>& blocks, double step_deg, double apart_deg, Index wanted,
                std::vector<Source>& sources);

}  // namespace ncbsbl::detail
