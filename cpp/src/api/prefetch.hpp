#pragma once

#include "common/basics.hpp"
#include "ncbsbl/snapshots.hpp"

namespace ncbsbl::detail {

/// Starts to load a short, dense frame into the cache, so that the wait passes during other work.
/// GCC would drop a call of it, as having no effect, so it is inlined.
template <class Real>
NCBSBL_INLINE void prefetch_frame([[maybe_unused]] const Snapshots<Real>& z) {
#ifdef __GNUC__
  constexpr std::size_t kPage = 4096;  // Within a longer run, the processor fetches ahead itself.
  constexpr std::size_t kLine = 64;
  const std::size_t bytes = z.sensors * z.snapshots * 2 * sizeof(Real);
  const bool dense =
      (z.snapshot_stride == 1 && z.sensor_stride == static_cast<Index>(z.snapshots)) ||
      (z.sensor_stride == 1 && z.snapshot_stride == static_cast<Index>(z.sensors));
  if (!dense || bytes > 2 * kPage) return;
  const auto* start = reinterpret_cast<const char*>(z.data);
  for (std::size_t i = 0; i < bytes; i += kLine) __builtin_prefetch(start + i);
  __builtin_prefetch(start + bytes - 1);
#endif
}

}  // namespace ncbsbl::detail
