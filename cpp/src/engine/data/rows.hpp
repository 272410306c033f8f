// Long frames that lie channel by channel, as NumPy's do. They are read in place and along time,
// since turning them into tiles would cost more than the arithmetic.
#pragma once

#include <array>
#include <complex>
#include <type_traits>

#include "engine/data/tiles.hpp"
#include "engine/linalg/two_by_two.hpp"
#include "engine/linalg/wide.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

class Rows {
 public:
  Rows(Index sensors, Watch& watch)
      : watch_(watch), sensors_(sensors), weights_(4 * kLanes * sensors) {}

  /// How many snapshots, from the first, can be read in this way. The rest are left to the tiles.
  [[nodiscard]] static Index readable(const Input& z, const Tiles& tiles) {
    return kLanes > 1 && tiles.has_rows(z) && z.snapshots > kTile ? z.snapshots / kStep * kStep : 0;
  }

  /// Sets `sum` to that of y yᵀ over the first `count` snapshots, in its lower triangle at least.
  /// With `single`, floats are summed as floats within each block.
  void sum_products(View sum, const Input& z, Index count, bool single) {
    sum.setZero();
    with_samples(z, [&](const auto* data) {
      for (Index first = 0; first < count; first += kBlock) {
        const Index length = std::min(kBlock, count - first);
        ahead_ = std::min(kBlock, count - first - length);
        next_row_ = 0;
        for (Index m = 0; m < sensors_; m += 2) {
          if (watch_.stops_before(8 * (m + 2) * length)) return;
          const auto* start = data + 2 * first;
          if constexpr (std::is_same_v<decltype(start), const float*>) {
            if (single) {
              add_strips<float>(sum, start, z.sensor_stride, m, length);
              continue;
            }
          }
          add_strips<double>(sum, start, z.sensor_stride, m, length);
        }
      }
    });
  }

  /// Writes the first `count` values of each signal. Two columns of `filter` give its two parts.
  void write_signals(std::complex<double>* out, const ConstView& filter, const Input& z,
                     Index count) {
    for (Index k = 0; 2 * k < filter.cols(); k += 2) {
      const Index signals = std::min<Index>(2, filter.cols() / 2 - k);
      lay_weights(filter.middleCols(2 * k, 2 * signals));
      auto* const to = reinterpret_cast<double*>(out + k * z.snapshots);
      with_samples(z, [&](const auto* data) {
        for (Index t = 0; t < count; t += kStep) {
          if (watch_.stops_before(8 * sensors_ * kStep)) return;
          const Index ahead = std::min(kAheadOfFilter, count - t - kStep);
          signals == 2 ? filter_step<2>(to + 2 * t, data + 2 * t, z, ahead)
                       : filter_step<1>(to + 2 * t, data + 2 * t, z, ahead);
        }
      });
    }
  }

 private:
  static constexpr int kPacks = 4;                     // Of each signal, at a time.
  static constexpr Index kStep = kPacks * kLanes / 2;  // The snapshots in those.
  static constexpr Index kBlock = 512;                 // Snapshots, which then stay in the cache.
  // The processor loses track of so many rows. With narrow registers the arithmetic hides that.
  static constexpr bool kFetchesAhead = kLanes > 2;
  static constexpr Index kAheadOfFilter = 96;  // Snapshots, whose filtering outlasts a fetch.

  template <class Use>
  static void with_samples(const Input& z, Use use) {
    if constexpr (kLanes > 1) {
      z.sample == Sample::float32 ? use(static_cast<const float*>(z.data))
                                  : use(static_cast<const double*>(z.data));
    }
  }

  template <class Sum, class Real>
  NCBSBL_INLINE static auto load_as(const Real* from) {
    if constexpr (std::is_same_v<Sum, float>) {
      return Wide<float>::at(from);
    } else {
      return load(from);
    }
  }

  /// The sums of the even lanes and of the odd ones.
  template <class Sum, class Register>
  NCBSBL_INLINE static Vec2 sums_of(Register x) {
    std::array<Sum, sizeof(Register) / sizeof(Sum)> parts;
    std::memcpy(parts.data(), &x, sizeof(x));
    Pack whole = load(parts.data());
    if constexpr (std::is_same_v<Sum, float>) whole = whole + load(parts.data() + kLanes);
    std::array<double, kLanes> wide;
    store(wide.data(), whole);
    Vec2 total;
    for (Index i = 0; i + 1 < kLanes; i += 2) total = {total.x + wide[i], total.y + wide[i + 1]};
    return total;
  }

  /// Of channels m and m + 1, with every channel up to those.
  template <class Sum, class Real>
  void add_strips(View& sum, const Real* data, Index stride, Index m, Index length) {
    if (m + 1 == sensors_) {
      for (Index k = 0; k <= m; k += 3) add_tile<Sum, 1>(sum, data, stride, m, k, length);
      return;
    }
    for (Index k = 0; k <= m + 1; k += 3) add_tile<Sum, 2>(sum, data, stride, m, k, length);
  }

  /// Of channels from m, with three from k. Their plain product has re·re and im·im in turn, and
  /// with the first swapped it has im·re and re·im. Meanwhile one channel's next block is fetched.
  template <class Sum, int Height, class Real, int Width = 3>
  void add_tile(View& sum, const Real* data, Index stride, Index m, Index k, Index length) {
    if constexpr (Width > 1) {
      if (k + Width > m + Height)
        return add_tile<Sum, Height, Real, Width - 1>(sum, data, stride, m, k, length);
    }
    const Real* next = data + 2 * (std::min(next_row_++, sensors_ - 1) * stride + ahead_);
    using Register = decltype(load_as<Sum>(data));
    std::array<Register, Height * Width> plain{};
    std::array<Register, Height * Width> crossed{};
    for (Index t = 0; t < 2 * length; t += sizeof(Register) / sizeof(Sum)) {
      if (kFetchesAhead) prefetch(next + t);
      std::array<Register, Width> right;
      NCBSBL_UNROLL
      for (int j = 0; j < Width; ++j) right[j] = load_as<Sum>(data + 2 * (k + j) * stride + t);
      NCBSBL_UNROLL
      for (int i = 0; i < Height; ++i) {
        Register left = load_as<Sum>(data + 2 * (m + i) * stride + t);
        NCBSBL_UNROLL
        for (int j = 0; j < Width; ++j)
          plain[i * Width + j] = fused(left, right[j], plain[i * Width + j]);
        left = swap_parts<Sum>(left);
        NCBSBL_UNROLL
        for (int j = 0; j < Width; ++j)
          crossed[i * Width + j] = fused(left, right[j], crossed[i * Width + j]);
      }
    }
    NCBSBL_UNROLL
    for (int i = 0; i < Height * Width; ++i) {
      const Vec2 same = sums_of<Sum>(plain[i]);
      const Vec2 mixed = sums_of<Sum>(crossed[i]);
      const Index row = 2 * (m + i / Width);
      const Index column = 2 * (k + i % Width);
      sum(row, column) += same.x;
      sum(row + 1, column) += mixed.x;
      sum(row, column + 1) += mixed.y;
      sum(row + 1, column + 1) += same.y;
    }
  }

  /// For each channel and signal: a register that weighs the samples, and one for them swapped.
  void lay_weights(const ConstView& filter) {
    for (Index m = 0; m < sensors_; ++m) {
      for (Index k = 0; 2 * k < filter.cols(); ++k) {
        for (Index i = 0; i < kLanes; ++i) {
          const Index place = (4 * m + 2 * k) * kLanes + i;
          weights_[place] = filter(2 * m + i % 2, 2 * k + i % 2);
          weights_[place + kLanes] = filter(2 * m + 1 - i % 2, 2 * k + i % 2);
        }
      }
    }
  }

  template <int Signals, class Real>
  NCBSBL_INLINE void filter_step(double* out, const Real* data, const Input& z, Index ahead) const {
    std::array<std::array<Pack, kPacks>, Signals> sums;
    for (int i = 0; i < Signals * kPacks; ++i) sums[i / kPacks][i % kPacks] = splat(0);
    for (Index m = 0; m < sensors_; ++m) {
      const double* weights = weights_.data() + 4 * m * kLanes;
      NCBSBL_UNROLL
      for (int i = 0; i < kPacks; ++i) {
        const Pack x = load(data + 2 * m * z.sensor_stride + i * kLanes);
        if (kFetchesAhead && sizeof(Real) * kLanes * i % kCacheLine == 0)
          prefetch(data + 2 * (m * z.sensor_stride + ahead) + i * kLanes);
        const Pack swapped = swap_parts<decltype(Real{} + 0.0)>(x);
        NCBSBL_UNROLL
        for (Index k = 0; k < Signals; ++k) {
          sums[k][i] = fused(swapped, load(weights + (2 * k + 1) * kLanes),
                             fused(x, load(weights + 2 * k * kLanes), sums[k][i]));
        }
      }
    }
    NCBSBL_UNROLL
    for (int i = 0; i < Signals * kPacks; ++i) {
      store(out + 2 * z.snapshots * (i / kPacks) + (i % kPacks) * kLanes,
            sums[i / kPacks][i % kPacks]);
    }
  }

  Watch& watch_;
  Index sensors_;
  Buffer<double> weights_;
  Index ahead_ = 0;     // The snapshots from the block that is summed to the one that is fetched.
  Index next_row_ = 0;  // The channel whose turn it is.
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
