#pragma once

#include <vector>

#include "geometry/manifold.hpp"

namespace ncbsbl::detail {

/// Which transmitter and which receiver each channel passes through, and so shares errors with.
struct ChannelGroups {
  std::vector<int> transmitter_of;
  std::vector<int> receiver_of;
  Index transmitters = 0;
  Index receivers = 0;
};

/// How the errors of an array repeat along its channels.
struct ErrorPattern {
  ErrorPattern(const Array& array, const Manifold& manifold);

  /// The array's own groups, if its transmitters or delays show them. An array need not say that it
  /// is a MIMO one, so otherwise these are the runs of every small count of receivers.
  std::vector<ChannelGroups> candidates;
  bool declared = false;
  /// The variance that such errors give a direction, over that from independent errors which leave
  /// the same residual. It is 1 unless the groups are known.
  double inflation = 1;
};

}  // namespace ncbsbl::detail
