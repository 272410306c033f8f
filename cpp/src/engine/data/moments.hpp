#pragma once

#include <algorithm>
#include <cmath>
#include <complex>

#include "common/tuning.hpp"
#include "engine/data/channel_blocks.hpp"
#include "engine/data/rows.hpp"
#include "engine/linalg/cholesky.hpp"
#include "engine/linalg/sine.hpp"
#include "engine/linalg/two_by_two.hpp"
#include "plan/plan.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A frame as it came: the sum of y yᵀ over its snapshots y, each a column of (re, im) pairs.
class Moments {
 public:
  Moments(const Plan& plan, Tiles& tiles, Watch& watch)
      : tiles_(tiles),
        watch_(watch),
        rows_(plan.manifold.sensors, watch),
        remove_dc_(plan.options.remove_dc),
        sum_(2 * plan.manifold.sensors, 2 * plan.manifold.sensors),
        blocks_(sum_.rows(), 2),
        scratch_(sum_.rows(), kTile + 1),
        weights_(kTile) {}

  Status read(const Input& z) {
    read_scaled(z, 1);
    if (!(trace_ > 1 / kSafeRange && trace_ < kSafeRange)) {
      tiles_.start(1);
      const double largest = tiles_.largest_part(z);
      if (!(largest < kInfinity)) return Status::not_finite;
      read_scaled(z, near_inverse(largest));
    }
    length_ = z.snapshots;
    weight_ = 1 / static_cast<double>(length_);
    snapshots_ = static_cast<double>(length_ - (remove_dc_ ? 1 : 0));
    weighted_ = false;
    return Status::ok;
  }

  /// Reads the same frame again, with a weight on each snapshot: `weigh(tile, weights)` sets them.
  template <class Weigh>
  void read_weighted(const Input& z, Weigh weigh) {
    View mean = scratch_.col(kTile);
    double total = 0;
    tiles_.for_each(z, [&](const ConstView& tile, Index done) {
      const Mode mode = done == 0 ? Mode::set : Mode::add;
      View weighted = scratch_.leftCols(tile.cols());
      VectorView weights = weights_.head(tile.cols());
      weigh(tile, weights);
      total += weights.sum();
      for (Index t = 0; t < tile.cols(); ++t) weighted.col(t) = weights[t] * tile.col(t);
      add_lower(weighted, tile, mode);
      tiles_.sum_columns(mean, weighted, mode);
    });
    mirror();
    weight_ = 1 / total;
    weighted_ = true;
    View sum = scratch_.leftCols(1);
    sum = mean;
    mean *= weight_;
    if (!remove_dc_) return;
    // The impulses were in the plain mean too.
    multiply(sum_, sum, mean.transpose(), Mode::subtract);
    trace_ = write_channel_blocks(blocks_, sum_);
    tiles_.shift(mean);
  }

  /// Reads a part of the frame that the tiles are on, turned back by `rate` turns for each snapshot
  /// after `middle`.
  void read_turned(const Input& z, Run run, double rate, double middle) {
    tiles_.for_each(z, run, [&](const ConstView& tile, Index done) {
      View back = scratch_.leftCols(tile.cols());
      for (Index t = 0; t < tile.cols(); ++t) {
        const double time = static_cast<double>(run.first + done + t) - middle;
        const Vec2 turn = phasor(-rate * time);
        for (Index i = 0; i < tile.rows(); i += 2) {
          put(back, i, t, turned({tile(i, t), tile(i + 1, t)}, turn));
        }
      }
      add_lower(back, back, done == 0 ? Mode::set : Mode::add);
    });
    mirror();
    length_ = 0;
    snapshots_ = static_cast<double>(run.count);
    weight_ = 1 / snapshots_;
  }

  /// From z zᴴ / L and z zᵀ / L, row after row. The second may be null.
  Status read(const std::complex<double>* plain, const std::complex<double>* pseudo, Index count) {
    const double largest = largest_entry(plain, pseudo);
    if (!(largest < kInfinity)) return Status::not_finite;
    const double factor = near_inverse(largest);
    snapshots_ = static_cast<double>(count);
    weight_ = 1 / factor;
    weighted_ = false;
    tiles_.start(1);
    for (const double ridge : tuning::kRidges) {
      if (!unfold(plain, pseudo, factor)) break;
      if (!passes_factoring(ridge)) continue;
      unfold(plain, pseudo, factor);
      if (ridge > tuning::kRidges[0]) add_ridge(ridge);
      trace_ = write_channel_blocks(blocks_, sum_);
      return Status::ok;
    }
    return Status::bad_covariance;
  }

  [[nodiscard]] ConstView sum() const { return sum_; }
  /// The table of its channels' blocks.
  [[nodiscard]] ConstView blocks() const { return blocks_; }
  [[nodiscard]] double trace() const { return trace_; }
  [[nodiscard]] bool is_weighted() const { return weighted_; }
  /// The mean snapshot of the frame that the moments are of, by weight.
  [[nodiscard]] ConstView mean(const Input& z) const {
    return weighted_ ? scratch_.middleCols(kTile, 1) : tiles_.mean(z);
  }
  /// The snapshots that the sum is of, by weight.
  [[nodiscard]] double total_weight() const { return 1 / weight_; }
  /// L, less one if the mean was removed.
  [[nodiscard]] double snapshots() const { return snapshots_; }
  /// The caller's mean power that this much of the sum stands for.
  [[nodiscard]] double power_of(double part) const {
    return part * weight_ / tiles_.scale() / tiles_.scale();
  }
  /// Y with Y Yᵀ equal to the sum, if the frame is short enough to have been kept; or no columns.
  [[nodiscard]] ConstView factor() const { return tiles_.held(weighted_ ? 0 : length_); }

  /// The sum of |z|² in channel m.
  [[nodiscard]] double energy(Index m) const {
    return sum_(2 * m, 2 * m) + sum_(2 * m + 1, 2 * m + 1);
  }
  /// The sum of z z* of channels m and k.
  [[nodiscard]] Vec2 shared(Index m, Index k) const {
    const Mat2 pair = block_of(sum_, 2 * m, 2 * k);
    return {pair(0, 0) + pair(1, 1), pair(1, 0) - pair(0, 1)};
  }
  /// Whether there are data, and every imaginary part is zero.
  [[nodiscard]] bool is_real() const {
    for (Index i = 1; i < sum_.rows(); i += 2) {
      if (sum_(i, i) != 0) return false;
    }
    return trace_ > 0;
  }

 private:
  // Within this, squares of the data lose nothing to overflow or underflow.
  static constexpr double kSafeRange = 1e200;
  // The sum is built in strips of this many columns, from the diagonal down, and then mirrored.
  static constexpr Index kStrip = kPadding;

  void read_scaled(const Input& z, double scale) {
    tiles_.start(scale);
    if (remove_dc_) tiles_.shift(tiles_.mean(z));
    const Index first = Rows::readable(z, tiles_);
    if (first > 0) {
      const bool single = z.sample == Sample::float32 && sum_.rows() <= kTile &&
                          first >= tuning::kLeastSingleSnapshots;
      rows_.sum_products(sum_, z, first, single);
      if (single && !suits_single_precision()) rows_.sum_products(sum_, z, first, false);
      for (Index j = 1; j < sum_.cols(); ++j) {
        for (Index i = j / kStrip * kStrip; i < j; ++i) sum_(i, j) = sum_(j, i);
      }
    }
    tiles_.for_each_in_place(z, {first, z.snapshots - first},
                             [&](const ConstView& tile, Index done) {
                               add_lower(tile, tile, first + done == 0 ? Mode::set : Mode::add);
                             });
    mirror();
  }

  /// Whether every dimension of the sum holds far more than its rounding. Its pivots show that.
  bool suits_single_precision() {
    const Index size = sum_.rows();
    const double mean = sum_.trace() / static_cast<double>(size);
    View copy = scratch_.leftCols(size);
    copy = sum_;
    for (Index i = 0; i < size; ++i) copy(i, i) -= tuning::kSingleRange * mean;
    return mean > 1e-20 && mean < 1e30 &&
           factor_in_place(
               copy, scratch_.col(kTile), weights_.head(size), [](Index) { return false; });
  }

  /// The strips of a bᵀ.
  void add_lower(const ConstView& a, const ConstView& b, Mode mode) {
    const Index size = sum_.rows();
    for (Index j = 0; j < size; j += kStrip) {
      const Index width = std::min(kStrip, size - j);
      multiply(sum_.block(j, j, size - j, width), a.middleRows(j, size - j),
               b.middleRows(j, width).transpose(), mode);
    }
  }

  void mirror() {
    const Index size = sum_.rows();
    for (Index j = kStrip; j < size; j += kStrip) {
      const Index width = std::min(kStrip, size - j);
      transpose(sum_.block(0, j, j, width), sum_.block(j, 0, width, j));
    }
    trace_ = write_channel_blocks(blocks_, sum_);
  }

  [[nodiscard]] double largest_entry(const std::complex<double>* plain,
                                     const std::complex<double>* pseudo) const {
    double largest = 0;
    for (Index i = 0; i < sum_.size() / 4; ++i) {
      largest = larger_part(largest, plain[i].real(), plain[i].imag());
      if (pseudo != nullptr) largest = larger_part(largest, pseudo[i].real(), pseudo[i].imag());
    }
    return largest;
  }

  /// Builds the real form of complex moments. False if they lack their symmetries.
  bool unfold(const std::complex<double>* plain, const std::complex<double>* pseudo,
              double factor) {
    const Index sensors = sum_.rows() / 2;
    const auto entry = [&](const std::complex<double>* from, Index m, Index k) {
      if (from == nullptr) return std::complex<double>();
      return from[m * sensors + k] * factor;
    };
    for (Index k = 0; k < sensors; ++k) {
      for (Index m = 0; m < sensors; ++m) {
        // Twice the covariance and twice the pseudo-covariance.
        const auto c = entry(plain, m, k) + std::conj(entry(plain, k, m));
        const auto p = entry(pseudo, m, k) + entry(pseudo, k, m);
        const double error =
            std::norm(c - 2.0 * entry(plain, m, k)) + std::norm(p - 2.0 * entry(pseudo, m, k));
        if (error > tuning::kAsymmetry * tuning::kAsymmetry) return false;
        sum_(2 * m, 2 * k) = (c.real() + p.real()) / 4;
        sum_(2 * m + 1, 2 * k + 1) = (c.real() - p.real()) / 4;
        sum_(2 * m + 1, 2 * k) = (p.imag() + c.imag()) / 4;
        sum_(2 * m, 2 * k + 1) = (p.imag() - c.imag()) / 4;
      }
    }
    return true;
  }

  /// Rounding is in proportion to each channel's own power, and so is the ridge.
  void add_ridge(double ridge) {
    for (Index m = 0; m < sum_.rows() / 2; ++m) {
      add_to(sum_, 2 * m, 2 * m, (ridge * energy(m) / 2) * Sym2{1, 0, 1});
    }
  }

  /// Whether the sum, with this ridge, is positive definite but for its silent channels. It spoils
  /// the sum.
  bool passes_factoring(double ridge) {
    const Index size = sum_.rows();
    add_ridge(ridge);
    for (Index i = 0; i < size; ++i) {
      if (sum_(i, i) == 0) sum_(i, i) = kEpsilon;
    }
    return factor_in_place(sum_, scratch_.col(0), scratch_.col(1),
                           [&](Index work) { return watch_.stops_before(work); });
  }

  Tiles& tiles_;
  Watch& watch_;
  Rows rows_;
  bool remove_dc_;
  Matrix sum_;
  Matrix blocks_;
  Matrix scratch_;
  Vector weights_;
  Index length_ = 0;
  double trace_ = 0;  // Of the sum.
  double snapshots_ = 0;
  double weight_ = 1;
  bool weighted_ = false;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
