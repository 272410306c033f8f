#include "api/peaks.hpp"

#include <algorithm>

#include "common/tuning.hpp"
#include "ncbsbl/readout.hpp"

namespace ncbsbl::detail {
namespace {

double gap_deg(double a, double b) { return std::min(std::abs(a - b), 360 - std::abs(a - b)); }

bool neighbours(const Block& a, const Block& b, double step_deg) {
  return gap_deg(a.doa_deg, b.doa_deg) < 1.5 * step_deg;
}

// Of equal blocks the first is the higher.
bool higher(const Block& a, const Block& b) {
  return a.amplitude > b.amplitude || (a.amplitude == b.amplitude && &a < &b);
}

}  // namespace

bool read_peaks(const std::vector<Block>& blocks, double step_deg, double apart_deg, Index wanted,
                std::vector<Source>& sources) {
  const auto count = static_cast<Index>(blocks.size());
  const auto is_peak = [&](Index i) {
    const auto hides = [&](const Block& other) {
      return neighbours(other, blocks[i], step_deg) && higher(other, blocks[i]);
    };
    return !hides(blocks[(i + 1) % count]) && !hides(blocks[(i + count - 1) % count]);
  };
  double lowest = kInfinity;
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
    lowest = std::min(lowest, blocks[i].amplitude);
  }
  return std::any_of(blocks.begin(), blocks.end(), [&](const Block& block) {
    const auto is_near = [&](const Source& source) {
      return gap_deg(source.doa_deg, block.doa_deg) < std::max(apart_deg, 1.5 * step_deg);
    };
    return block.amplitude > tuning::kRivalAmplitude * lowest &&
           std::none_of(sources.begin(), sources.end(), is_near);
  });
}

}  // namespace ncbsbl::detail
