#include "peaks.hpp"

#include <algorithm>

#include "ncbsbl/readout.hpp"

namespace ncbsbl::detail {
namespace {

bool neighbours(const Block& a, const Block& b, double step_deg) {
  const double gap = std::abs(a.doa_deg - b.doa_deg);
  return std::min(gap, 360 - gap) < 1.5 * step_deg;
}

// Of equal blocks the first is the higher.
bool higher(const Block& a, const Block& b) {
  return a.amplitude > b.amplitude || (a.amplitude == b.amplitude && &a < &b);
}

}  // namespace

void read_peaks(const std::vector<Block>& blocks, double step_deg, Index wanted,
                std::vector<Source>& sources) {
  const auto count = static_cast<Index>(blocks.size());
  const auto is_peak = [&](Index i) {
    const auto hides = [&](const Block& other) {
      return neighbours(other, blocks[i], step_deg) && higher(other, blocks[i]);
    };
    return !hides(blocks[(i + 1) % count]) && !hides(blocks[(i + count - 1) % count]);
  };
  for (Index i = 0; i < count; ++i) {
    if (!is_peak(i)) continue;
    Index rank = 0;
    double power = 0;
    for (Index j = 0; j < count; ++j) {
      if (higher(blocks[j], blocks[i]) && is_peak(j)) ++rank;
      if (neighbours(blocks[j], blocks[i], step_deg)) {
        power += blocks[j].major_power + blocks[j].minor_power;
      }
    }
    if (rank >= wanted) continue;
    sources.push_back(read_out(blocks[i]));
    sources.back().power = power;
  }
}

}  // namespace ncbsbl::detail
