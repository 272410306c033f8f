#pragma once

#include <new>

#include "common/arctangent.hpp"
#include "engine/interface.hpp"
#include "ncbsbl/readout.hpp"

namespace ncbsbl::detail {

/// Gives a result's vectors all their room, so that filling them never allocates.
inline void reserve(Result& result, Index blocks, Index sensors) {
  result.blocks.reserve(blocks + 1);
  result.sources.reserve(blocks + 1);
  result.dead_channels.reserve(sensors);
  result.channel_noise.reserve(sensors);
}

/// Samples can be within the range of a double while their squares are not.
inline void check_powers(Result& result) noexcept {
  constexpr double kLeast = std::numeric_limits<double>::min();
  bool out_of_range = result.noise_power == kInfinity;
  for (Block& block : result.blocks) {
    if (!(block.major_power + block.minor_power < kInfinity)) {
      block.major_power = kInfinity;
      block.minor_power = 0;
    }
    out_of_range = out_of_range || block.major_power == kInfinity ||
                   block.major_power + result.noise_power < kLeast;
  }
  if (out_of_range) result.flags |= static_cast<unsigned>(Flag::power_out_of_range);
}

/// Copies what an engine found, which leaves the result's sources to be listed.
inline void copy_outcome(const Outcome& outcome, Index sensors, Result& result) noexcept {
  result.status = outcome.status;
  result.noise_power = outcome.noise_power;
  result.model_error = outcome.model_error;
  result.iterations = outcome.iterations;
  result.flags = outcome.flags;
  result.effective_snapshots = outcome.effective_snapshots;
  result.downweighted_snapshots = outcome.downweighted_snapshots;
  result.iq_image = outcome.iq_image;
  result.channel_noise.clear();
  if (outcome.channel_noise != nullptr)
    result.channel_noise.assign(outcome.channel_noise, outcome.channel_noise + sensors);
  result.blocks.assign(outcome.blocks, outcome.blocks + outcome.block_count);
  result.dead_channels.clear();
  if (outcome.dead_count > 0)
    result.dead_channels.assign(outcome.dead_channels, outcome.dead_channels + outcome.dead_count);
  check_powers(result);
}

/// One for each block. Each is built in its place, since a copy would wait for all of its parts.
inline void list_sources(Result& result) noexcept {
  result.sources.resize(result.blocks.size(), kBlank<Source>);
  Source* place = result.sources.data();
  for (const Block& block : result.blocks)
    new (place++) Source(source_of(block, phase_of(block.axis)));
}

/// The last step, once a result has its sources. `sound` is the outcome's.
inline void give_verdict(Result& result, Index asked, bool sound) noexcept {
  constexpr auto bit = [](Flag flag) { return static_cast<unsigned>(flag); };
  constexpr unsigned kDoubts =
      bit(Flag::not_converged) | bit(Flag::too_few_sources) | bit(Flag::weak_source) |
      bit(Flag::ambiguous) | bit(Flag::real_valued) | bit(Flag::constant_source) |
      bit(Flag::source_limit) | bit(Flag::doubtful_count) | bit(Flag::other_elevation) |
      bit(Flag::multipath) | bit(Flag::modulation_mismatch) | bit(Flag::phase_mismatch) |
      bit(Flag::clipped);
  const bool ok = result.status == Status::ok;
  if (ok && static_cast<Index>(result.sources.size()) < asked)
    result.flags |= bit(Flag::too_few_sources);
  result.reliable = ok && sound && (result.flags & kDoubts) == 0;
}

}  // namespace ncbsbl::detail
