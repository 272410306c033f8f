#pragma once

#include "engine/engine.hpp"
#include "ncbsbl/result.hpp"

namespace ncbsbl::detail {

/// Gives a result's vectors all their room, so that filling them never allocates.
inline void reserve(Result& result, Index blocks, Index sensors) {
  result.blocks.reserve(blocks + 1);
  result.sources.reserve(blocks + 1);
  result.dead_channels.reserve(sensors);
  result.channel_noise.reserve(sensors);
}

/// Copies what an engine found, and leaves the result without sources.
inline void copy_outcome(const Outcome& outcome, Index sensors, Result& result) noexcept {
  result.status = outcome.status;
  result.noise_power = outcome.noise_power;
  result.model_error = outcome.model_error;
  result.iterations = outcome.iterations;
  result.flags = outcome.flags;
  result.effective_snapshots = outcome.effective_snapshots;
  result.downweighted_snapshots = outcome.downweighted_snapshots;
  result.iq_image = outcome.iq_image;
  const Index channels = outcome.channel_noise == nullptr ? 0 : sensors;
  result.channel_noise.assign(outcome.channel_noise, outcome.channel_noise + channels);
  result.blocks.assign(outcome.blocks, outcome.blocks + outcome.block_count);
  result.dead_channels.assign(outcome.dead_channels, outcome.dead_channels + outcome.dead_count);
  result.sources.clear();
}

inline void flag_if_too_few(Result& result, Index asked) noexcept {
  if (result.status == Status::ok && static_cast<Index>(result.sources.size()) < asked) {
    result.flags |= static_cast<unsigned>(Flag::too_few_sources);
  }
}

}  // namespace ncbsbl::detail
