#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>

#include "engine/engine.hpp"
#include "engine/linalg/kernels.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// Snapshots that are read at a time. The caller's frame is never copied whole.
constexpr Index kTile = 64;

/// The larger of `largest` and the parts of a complex number; infinity if those are not finite.
inline double larger_part(double largest, double re, double im) {
  if (!std::isfinite(re) || !std::isfinite(im)) return kInfinity;
  largest = std::max(largest, std::abs(re));
  return std::max(largest, std::abs(im));
}

/// A power of two near 1 / x, by which data are scaled without rounding.
inline double near_inverse(double x) {
  int exponent = 0;
  std::frexp(x, &exponent);
  return std::ldexp(1.0, -std::clamp(exponent, -1000, 1000));
}

/// Reads a frame of either precision and any strides as columns of (re, im) pairs.
class Tiles {
 public:
  explicit Tiles(Index sensors) : tile_(2 * sensors, kTile) {}

  /// What every sample is multiplied by, so that its square neither overflows nor underflows.
  double scale = 1;

  /// Calls `use(tile, first)` on each run of snapshots. `unchanged` promises that `z` holds what
  /// was last read, which a short frame then need not be again.
  template <class Use>
  void for_each(const Input& z, bool unchanged, Use use) {
    for (Index first = 0; first < z.snapshots; first += kTile) {
      const Index count = std::min(kTile, z.snapshots - first);
      if (!unchanged || z.snapshots > kTile) {
        z.single ? load<float>(z, first, count) : load<double>(z, first, count);
      }
      use(ConstView(tile_.leftCols(count)), first);
    }
  }

  /// The snapshots of a frame that fits one tile, once it has been read.
  [[nodiscard]] ConstView whole(Index snapshots) const { return tile_.leftCols(snapshots); }

  /// The largest real or imaginary part; infinity if any is not finite.
  double largest_part(const Input& z) {
    double largest = 0;
    for_each(z, false, [&](const ConstView& tile, Index /*first*/) {
      for (Index t = 0; t < tile.cols(); ++t) {
        for (Index i = 0; i < tile.rows(); i += 2) {
          largest = larger_part(largest, tile(i, t), tile(i + 1, t));
        }
      }
    });
    return largest;
  }

 private:
  template <class Real>
  void load(const Input& z, Index first, Index count) {
    View tile = tile_.leftCols(count);
    const Index step = 2 * z.snapshot_stride;
    for (Index m = 0; m < tile.rows() / 2; ++m) {
      const Real* x = static_cast<const Real*>(z.data) + 2 * m * z.sensor_stride + first * step;
      for (Index t = 0; t < count; ++t) {
        const std::array<double, 2> pair = {x[t * step], x[t * step + 1]};
        std::memcpy(&tile(2 * m, t), pair.data(), sizeof(pair));
      }
    }
    if (scale != 1) tile *= scale;
  }

  Matrix tile_;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
