#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <cstring>

#include "engine/data/watch.hpp"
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

/// `count` snapshots of a frame, `step` apart.
struct Run {
  Index first = 0;
  Index count = 0;
  Index step = 1;
};

/// Reads a frame of any type and any strides as columns of (re, im) pairs.
class Tiles {
 public:
  Tiles(Index sensors, Watch& watch)
      : watch_(watch),
        tile_(2 * sensors, kTile),
        ones_(kTile),
        mean_(2 * sensors),
        origin_(2 * sensors) {
    ones_.setOnes();
  }

  /// Call for each new frame. Every sample is multiplied by `scale`, which can keep its square
  /// from overflow and underflow.
  void start(double scale) {
    scale_ = scale;
    centred_ = holds_frame_ = false;
  }

  /// Call before reading other snapshots on the same scale.
  void forget_frame() { start(scale_); }

  /// From now on, takes this from every snapshot too.
  void shift(const ConstView& by) {
    if (!centred_) origin_.setZero();
    origin_ += by.col(0);
    centred_ = true;
    holds_frame_ = false;
  }

  [[nodiscard]] double scale() const { return scale_; }
  /// Whether samples are taken as they are.
  [[nodiscard]] bool is_plain() const { return scale_ == 1 && !centred_; }

  /// Calls `use(tile, done)` on each part of a run, of which `done` snapshots came before. A frame
  /// that fits one tile is read only once.
  template <class Use>
  void for_each(const Input& z, Run run, Use use) {
    const bool whole = run.count == z.snapshots && run.count <= kTile;
    for_each_part(run, [&](Index count, Index done) {
      if (!(whole && holds_frame_)) load(z, {run.first + done * run.step, count, run.step});
      holds_frame_ = whole;
      use(ConstView(tile_.leftCols(count)), done);
    });
  }
  template <class Use>
  void for_each(const Input& z, Use use) {
    for_each(z, {0, z.snapshots}, use);
  }

  /// As `for_each`, for a use that reads nothing past a tile's whole registers. A long frame of a
  /// few sensors that is already laid out so is not copied, which lets its loads overlap the
  /// arithmetic.
  template <class Use>
  void for_each_in_place(const Input& z, Run run, Use use) {
    const Index rows = tile_.rows();
    if (run.count <= kTile || run.step != 1 || z.pieces != nullptr || z.sample != Sample::float64 ||
        z.sensor_stride != 1 || z.snapshot_stride < 1 || rows % kLanes != 0 || rows > 3 * kLanes ||
        !is_plain())
      return for_each(z, run, use);
    const ConstView frame(static_cast<const double*>(z.data), rows, z.snapshots,
                          2 * z.snapshot_stride);
    for_each_part(run, [&](Index count, Index done) {
      use(frame.middleCols(run.first + done, count), done);
    });
  }

  /// Whether `read_rows` needs no tile.
  [[nodiscard]] bool has_rows(const Input& z) const {
    return z.pieces == nullptr && z.snapshot_stride == 1 && is_plain() && z.sample != Sample::int16;
  }

  /// As `for_each`, with `use(count, done)` after each part is written to the top of `rows` by
  /// `read_rows`.
  template <class Use>
  void for_each_in_rows(View rows, const Input& z, Run run, Use use) {
    for_each_part(run, [&](Index count, Index done) {
      read_rows(rows.topRows(count), z, run.first + done, 1);
      use(count, done);
    });
  }

  /// Writes `factor` times the snapshots from `first` on, one in each row.
  void read_rows(View rows, const Input& z, Index first, double factor) {
    if (has_rows(z)) {
      return z.sample == Sample::float64 ? copy_rows<double>(rows, z, first, factor)
                                         : copy_rows<float>(rows, z, first, factor);
    }
    for_each(z, {first, rows.rows()}, [&](const ConstView& tile, Index done) {
      View part = rows.middleRows(done, tile.cols());
      transpose(part, tile);
      fill(part, [&](Index i, Index j) -> Pack { return factor * lanes(part, i, j); });
    });
  }

  /// The whole frame, if the tile holds that; or no columns.
  [[nodiscard]] ConstView held(Index snapshots) const {
    return tile_.leftCols(holds_frame_ ? snapshots : 0);
  }

  /// Sets `sum` to the sum of a tile's columns, or adds that.
  void sum_columns(const View& sum, const ConstView& tile, Mode mode) const {
    multiply(sum, tile, ones_.head(tile.cols()), mode);
  }

  /// The mean snapshot. It lasts until the next call.
  ConstView mean(const Input& z) {
    if (has_rows(z) && z.snapshots > kTile) {
      z.sample == Sample::float64 ? sum_rows<double>(z) : sum_rows<float>(z);
    } else {
      for_each(z, [&](const ConstView& tile, Index done) {
        sum_columns(mean_, tile, done == 0 ? Mode::set : Mode::add);
      });
    }
    for (Index i = 0; i < mean_.size(); ++i) mean_[i] /= static_cast<double>(z.snapshots);
    return mean_;
  }

  /// The largest real or imaginary part; infinity if any is not finite.
  double largest_part(const Input& z) {
    double largest = 0;
    for_each(z, [&](const ConstView& tile, Index /*done*/) {
      for (Index t = 0; t < tile.cols(); ++t) {
        for (Index i = 0; i < tile.rows(); i += 2) {
          largest = larger_part(largest, tile(i, t), tile(i + 1, t));
        }
      }
    });
    return largest;
  }

 private:
  static constexpr Index kPairs = kLanes / 2;  // Complex samples in a register.

  bool stops_before(Index snapshots) {
    return watch_.stops_before(tile_.rows() * (tile_.rows() + tuning::kWorkOfReading) * snapshots);
  }

  /// Calls `use(count, done)` on each tile's worth of a run, until it is told to stop.
  template <class Use>
  NCBSBL_INLINE void for_each_part(Run run, Use use) {
    for (Index done = 0; done < run.count; done += kTile) {
      const Index count = std::min(kTile, run.count - done);
      if (stops_before(count)) return;
      use(count, done);
    }
  }

  /// Of each channel, from a frame that `has_rows`.
  template <class Real>
  void sum_rows(const Input& z) {
    for (Index m = 0;
         2 * m < mean_.size() && !watch_.stops_before(tuning::kWorkOfReading * z.snapshots); ++m) {
      const Real* row = static_cast<const Real*>(z.data) + 2 * m * z.sensor_stride;
      Pack sums = splat(0);
      Index i = 0;
      for (; i + kLanes <= 2 * z.snapshots && kPairs > 0; i += kLanes)
        sums += NCBSBL_ENGINE::load(row + i);
      mean_.segment(2 * m, 2).setZero();
      for (Index lane = 0; lane < kLanes; ++lane) mean_[2 * m + lane % 2] += sums[lane];
      for (; i < 2 * z.snapshots; ++i) mean_[2 * m + i % 2] += row[i];
    }
  }

  void load(const Input& z, Run run) {
    View tile = tile_.leftCols(run.count);
    if (z.pieces == nullptr) copy(tile, z, run.first, run.step);
    for (Index done = 0; z.pieces != nullptr && done < run.count;) {
      const Input piece = z.pieces->from(run.first + done * run.step);
      if (piece.snapshots == 0) return watch_.stop();
      const Index count = std::min(run.count - done, (piece.snapshots - 1) / run.step + 1);
      copy(tile.middleCols(done, count), piece, 0, run.step);
      done += count;
    }
    if (scale_ != 1) tile *= scale_;
    if (!centred_) return;
    const auto from = reading(tile);
    const double* origin = origin_.data();
    fill(tile, [=](Index i, Index t) { return from.at(i, t) - NCBSBL_ENGINE::load(origin + i); });
  }

  static void copy(const View& to, const Input& z, Index first, Index step) {
    switch (z.sample) {
      case Sample::float64:
        return copy_as<double>(to, z, first, step);
      case Sample::float32:
        return copy_as<float>(to, z, first, step);
      case Sample::int16:
        return copy_as<std::int16_t>(to, z, first, step);
    }
  }

  template <class Real>
  static void copy_rows(const View& to, const Input& z, Index first, double factor) {
    const auto out = writing(to);
    for (Index m = 0, count = to.rows(); 2 * m < to.cols(); ++m) {
      const Real* x = static_cast<const Real*>(z.data) + 2 * (first + m * z.sensor_stride);
      double* const re = out.column(2 * m);
      double* const im = out.column(2 * m + 1);
      NCBSBL_VECTORISE
      for (Index t = 0; t < count; ++t) {
        re[t] = factor * static_cast<double>(x[2 * t]);
        im[t] = factor * static_cast<double>(x[2 * t + 1]);
      }
    }
  }

  /// From rows that are `stride` apart. The last square each way overlaps the one before it.
  template <class Real>
  static void copy_squares(const View& to, const Real* rows, Index stride) {
    const auto out = writing(to);
    const Index last_row = to.rows() / 2 - kPairs;
    const Index last_column = to.cols() - kPairs;
    for (Index row = 0; row < last_row + kPairs; row += kPairs) {
      const Index m = std::min(row, last_row);
      for (Index column = 0; column < last_column + kPairs; column += kPairs) {
        const Index t = std::min(column, last_column);
        across::Block<Packet, kPairs> square;
        for (Index i = 0; i < kPairs; ++i)
          square.packet[i] = NCBSBL_ENGINE::load(rows + (m + i) * stride + 2 * t).value;
        across::transpose_pairs(square);
        for (Index i = 0; i < kPairs; ++i)
          store(out.column(t + i) + 2 * m, Pack::of(square.packet[i]));
      }
    }
  }

  template <class Real>
  static void copy_as(View to, const Input& z, Index first, Index step) {
    const Index stride = 2 * z.snapshot_stride * step;
    if (z.sensor_stride == 1) {  // Each snapshot is already a column.
      const Real* x = static_cast<const Real*>(z.data) + 2 * first * z.snapshot_stride;
      for (Index t = 0; t < to.cols(); ++t) {
        double* const column = &to(0, t);
        const Index rows = to.rows();
        NCBSBL_VECTORISE
        for (Index i = 0; i < rows; ++i) column[i] = x[t * stride + i];
      }
      return;
    }
    const auto out = writing(to);
    const Index columns = to.cols();
    const Index sensor_stride = 2 * z.sensor_stride;
    const Real* start = static_cast<const Real*>(z.data) + 2 * first * z.snapshot_stride;
    const Index sensors = to.rows() / 2;
    // Rows this short end before the processor sees their pattern, so each line would be a wait.
    // It pays even after `prefetch_frame`.
    for (Index m = 0; m < sensors; ++m) {
      for (Index t = 0; t < columns; t += kCacheLine / (2 * sizeof(Real)))
        prefetch(start + m * sensor_stride + t * stride);
    }
    if constexpr (kPairs > 1 && std::is_floating_point_v<Real>) {
      if (stride == 2 && std::min(sensors, columns) >= kPairs)
        return copy_squares(to, start, sensor_stride);
    }
    for (Index m = 0; m < sensors; ++m) {
      const Real* x = start + m * sensor_stride;
      for (Index t = 0; t < columns; ++t) {
        const std::array<double, 2> pair = {static_cast<double>(x[t * stride]),
                                            static_cast<double>(x[t * stride + 1])};
        std::memcpy(out.column(t) + 2 * m, pair.data(), sizeof(pair));
      }
    }
  }

  Watch& watch_;
  Matrix tile_;
  Vector ones_;
  Vector mean_;
  Vector origin_;
  double scale_ = 1;
  bool centred_ = false;
  bool holds_frame_ = false;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
