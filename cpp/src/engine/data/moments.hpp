#pragma once

#include <algorithm>
#include <cmath>
#include <complex>

#include "common/tuning.hpp"
#include "engine/data/tiles.hpp"
#include "engine/linalg/cholesky.hpp"
#include "engine/linalg/two_by_two.hpp"

namespace ncbsbl::detail::NCBSBL_ENGINE {

/// A frame as it came: the sum of y yᵀ over its snapshots y, each a column of (re, im) pairs.
class Moments {
 public:
  explicit Moments(Index sensors) : sum_(2 * sensors, 2 * sensors), scratch_(2 * sensors, 2) {}

  Status read(const Input& z, Tiles& tiles) {
    tiles.scale = 1;
    accumulate(z, tiles);
    if (const double trace = sum_.trace(); !(trace > 1 / kSafeRange && trace < kSafeRange)) {
      const double largest = tiles.largest_part(z);
      if (!(largest < kInfinity)) return Status::not_finite;
      tiles.scale = near_inverse(largest);
      accumulate(z, tiles);
    }
    snapshots_ = static_cast<double>(z.snapshots);
    weight_ = 1 / snapshots_;
    scale_ = tiles.scale;
    tile_ = z.snapshots <= kTile ? &tiles : nullptr;
    return Status::ok;
  }

  /// From z zᴴ / L and z zᵀ / L, row after row. The second may be null.
  Status read(const std::complex<double>* plain, const std::complex<double>* pseudo, Index count) {
    const double largest = largest_entry(plain, pseudo);
    if (!(largest < kInfinity)) return Status::not_finite;
    const double factor = near_inverse(largest);
    snapshots_ = static_cast<double>(count);
    weight_ = 1 / factor;
    scale_ = 1;
    tile_ = nullptr;
    for (const double ridge : tuning::kRidges) {
      if (!unfold(plain, pseudo, factor)) break;
      if (!passes_factoring(ridge)) continue;
      unfold(plain, pseudo, factor);
      if (ridge > tuning::kRidges[0]) add_ridge(ridge);
      return Status::ok;
    }
    return Status::bad_covariance;
  }

  [[nodiscard]] ConstView sum() const { return sum_; }
  [[nodiscard]] double snapshots() const { return snapshots_; }
  /// The caller's mean power that this much of the sum stands for.
  [[nodiscard]] double power_of(double part) const { return part * weight_ / scale_ / scale_; }
  /// Y with Y Yᵀ equal to the sum, if the frame is short enough to have been kept; or no columns.
  [[nodiscard]] ConstView factor() const {
    return tile_ == nullptr ? sum_.leftCols(0) : tile_->whole(static_cast<Index>(snapshots_));
  }

  /// The sum of |z|² in channel m.
  [[nodiscard]] double energy(Index m) const {
    return sum_(2 * m, 2 * m) + sum_(2 * m + 1, 2 * m + 1);
  }
  /// The sum of z z* of channels m and k.
  [[nodiscard]] Vec2 shared(Index m, Index k) const {
    const auto pair = sum_.block<2, 2>(2 * m, 2 * k);
    return {pair(0, 0) + pair(1, 1), pair(1, 0) - pair(0, 1)};
  }
  /// Whether there are data, and every imaginary part is zero.
  [[nodiscard]] bool is_real() const {
    for (Index i = 1; i < sum_.rows(); i += 2) {
      if (sum_(i, i) != 0) return false;
    }
    return sum_.trace() > 0;
  }

 private:
  // Within this, squares of the data lose nothing to overflow or underflow.
  static constexpr double kSafeRange = 1e200;
  // The sum is built in strips of this many columns, from the diagonal down, and then mirrored.
  static constexpr Index kStrip = 3 * kPadding;

  void accumulate(const Input& z, Tiles& tiles) {
    const Index size = sum_.rows();
    tiles.for_each(z, false, [&](const ConstView& tile, Index first) {
      for (Index j = 0; j < size; j += kStrip) {
        const Index width = std::min(kStrip, size - j);
        multiply(sum_.block(j, j, size - j, width), tile.bottomRows(size - j),
                 tile.middleRows(j, width).transpose(), first == 0 ? Mode::set : Mode::add);
      }
    });
    for (Index j = kStrip; j < size; j += kStrip) {
      const Index width = std::min(kStrip, size - j);
      transpose(sum_.block(0, j, j, width), sum_.block(j, 0, width, j));
    }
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
      sum_.diagonal().segment<2>(2 * m).array() += ridge * energy(m) / 2;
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
    return factor_in_place(sum_, {scratch_.col(0).data(), size}, {scratch_.col(1).data(), size});
  }

  Matrix sum_;
  Matrix scratch_;
  const Tiles* tile_ = nullptr;
  double snapshots_ = 0;
  double weight_ = 1;
  double scale_ = 1;
};

}  // namespace ncbsbl::detail::NCBSBL_ENGINE
